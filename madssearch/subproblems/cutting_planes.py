"""The proximal bundle subproblem: Kiwiel, "Proximity control in bundle methods for convex nondifferentiable
minimization". Each output is modelled by the highest of its tangent planes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from madssearch.arrays import Array


def proximal_step(
    heights: Array, slopes: Array, walls: Array, room: Array, reach: float
) -> tuple[Array, Array] | None:
    """Minimise max(heights + slopes @ d) + |d|² / (2 reach) with walls @ d ≤ room."""
    n = slopes.shape[1]
    # With e = d / reach and t = level / reach: minimise t + |e|²/2.  A faint curvature in t makes it a least-distance problem.
    soft = 30.0
    matrix = np.block([[slopes, np.full((len(slopes), 1), -soft)], [walls, np.zeros((len(walls), 1))]])
    limit = np.concatenate([-heights / reach - soft**2, room / reach])
    system = -np.vstack([matrix.T, limit / soft])
    target = np.zeros(n + 2)
    target[-1] = 1
    try:
        weights, _ = nnls(system, target, maxiter=30 * system.shape[1])
    except RuntimeError:
        return None
    residual = system @ weights - target
    if -residual[-1] < 1e-9:
        return None
    return reach * soft * residual[:n] / -residual[-1], soft * weights / -residual[-1]
