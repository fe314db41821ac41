"""Moving points onto the side of the nonlinear limits on variables where they may be evaluated.

Gauss-Newton steps of least length on the exact formulas, for a whole batch of points at once.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from madssearch.core.arrays import Array, Mask

if TYPE_CHECKING:
    from madssearch.problem.problem import Problem

_MOST_STEPS = 20
# As shares of a coordinate's size: the step of a difference, and how far beyond a limit a step aims.
_DIFFERENCE, _OVERSHOOT = 1e-7, 1e-13
# Limits whose normals differ by less than this count as one.
_PARALLEL = 1e-6


def restore(problem: "Problem", points: Array, movable: Mask, cell: Array) -> Array:
    """Points near these, which may still break a limit if the steps have not converged.

    Only the `movable` axes change. There is room to round each of them to a multiple of its `cell`.
    """
    axes, unit = problem.axes, problem.scale[problem.free]
    z, rows = axes.of(points).copy(), np.arange(len(points))
    movable, active = np.tile(movable, (len(z), 1)), np.zeros(_excess(problem, z).shape, dtype=bool)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            c, slopes = _linearise(problem, z[rows])
            slopes = slopes * movable[rows, None]
            c = c + np.abs(slopes) @ cell / 2
            going = (c > 0).any(axis=1) & np.isfinite(c).all(axis=1)
            if not (rows := rows[going]).size:
                break
            # A limit that was broken once stays in the system, or the steps would zigzag in a corner.
            active[rows] |= c[going] > 0
            size = np.abs(slopes[going]) @ (np.abs(z[rows]) + unit)[..., None]
            slopes = slopes[going] * unit
            norms = np.linalg.norm(slopes, axis=2, keepdims=True)
            weights = np.where(active[rows, :, None] & (norms > 0), 1 / norms, 0.0)
            wanted = weights * (c[going, :, None] + _OVERSHOOT * size)
            moved = z[rows] - unit * (np.linalg.pinv(weights * slopes, _PARALLEL) @ wanted)[..., 0]
            z[rows] = np.where(np.isfinite(moved), moved, z[rows]).clip(axes.lower, axes.upper)
            movable[rows] &= z[rows] == moved
    return problem.at(z)


def restore_on_mesh(
    problem: "Problem", points: Array, mesh_size: Array, project: Callable[[Array], Array]
) -> Array:
    """Mesh points, each replaced by one nearby if it breaks a screened limit and that one does not.

    A model's step along a curved limit mostly ends just beyond it, and would be thrown away.
    """
    movable = problem.granularity[problem.free] == 0
    if not (problem.screened and movable.any()):
        return points
    rows = np.array(points, ndmin=2)
    broken = np.flatnonzero((problem.screened_excess(rows) > 0).any(axis=1))
    # Room for the rounding to the mesh is left only where the nearest mesh point will not do.
    for share in (0, 1):
        if broken.size:
            moved = project(
                restore(problem, rows[broken], movable, share * mesh_size[problem.free] * movable)
            )
            allowed = problem.allows(moved)
            rows[broken[allowed]], broken = moved[allowed], broken[~allowed]
    return rows.reshape(points.shape)


def _excess(problem: "Problem", z: Array) -> Array:
    matrix, limit = problem.axes.linear
    return np.hstack([problem.screened_excess(problem.at(z)), z @ matrix.T - limit])


def _linearise(problem: "Problem", z: Array) -> tuple[Array, Array]:
    """By point and limit, and the slopes also by axis. On a grid the difference is over one step."""
    (count, n), grid = z.shape, problem.granularity[problem.free]
    steps = np.where(grid > 0, grid, _DIFFERENCE * (np.abs(z) + problem.scale[problem.free]))
    steps = np.where(z + steps <= problem.axes.upper, steps, -steps)
    c = _excess(problem, z)
    beside = _excess(problem, (z[:, None] + steps[..., None] * np.eye(n)).reshape(-1, n))
    slopes = (beside.reshape(count, n, -1) - c[:, None]) / steps[..., None]
    return c, np.nan_to_num(slopes, posinf=0, neginf=0).transpose(0, 2, 1)
