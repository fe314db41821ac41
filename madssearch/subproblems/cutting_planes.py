"""The subproblem of Kiwiel, "Proximity control in bundle methods for convex nondifferentiable
minimization", in which an output is modelled by the highest of its tangent planes.
"""

import numpy as np
from scipy.optimize import nnls

from madssearch.core.arrays import Array

# The height gets a curvature of 1/30², too faint to matter, which makes this a least-distance problem.
_SOFTNESS = 30.0


def proximal_step(
    heights: Array, slopes: Array, normals: Array, slack: Array, reach: float
) -> tuple[Array, Array] | None:
    """Minimise max(heights + slopes @ d) + |d|² / (2 reach) subject to normals @ d ≤ slack.

    Returns d and the multipliers, or None if no d fits. Slopes should be about 1 long. The method
    is that of Lawson and Hanson, "Solving least squares problems", chapter 23.
    """
    n = slopes.shape[1]
    matrix = np.block(
        [[slopes, np.full((len(slopes), 1), -_SOFTNESS)], [normals, np.zeros((len(normals), 1))]]
    )
    limit = np.concatenate([-heights / reach - _SOFTNESS**2, slack / reach])
    system = -np.vstack([matrix.T, limit / _SOFTNESS])
    target = np.eye(n + 2)[-1]
    try:
        weights = nnls(system, target, maxiter=30 * system.shape[1])[0]
    except RuntimeError:
        return None
    residual = system @ weights - target
    if -residual[-1] < 1e-9:
        return None
    scale = _SOFTNESS / -residual[-1]
    return reach * scale * residual[:n], scale * weights[len(slopes) :]
