"""Minimises a cheap function under constraints, in few calls on whole batches of points.

Samples find the basin and cope with jumps. SLSQP, whose gradients each cost one batch, finds the
corner where several constraints meet, which samples cannot.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize, nnls

from madssearch.core.arrays import Array, Mask

BatchFunction = Callable[[Array], tuple[Array, Array]]
"""From B points to B objective values and B × m constraint values, wanted at or below 0."""

# In widths of the box. Ill-conditioned models are noisy, so it is well above √ε.
_DIFFERENCE_STEP = 1e-6
# Local samples lie between the box's width and this share of it from their centre.
_FINEST_SAMPLE = 1e-3
# Shares of the worst rounding error by which a solution is moved inside its constraints.
_ROUNDING_MARGINS = (0.0, 0.3, 1.0)
# In widths of the box: keeps a solution inside its constraints when there is no grid.
_LEAST_MARGIN = 1e-8


@dataclass(frozen=True, eq=False)
class Region:
    """A finite box, with what else is known about valid points."""

    lower: Array
    upper: Array
    linear: tuple[Array, Array] | None = None
    """A and b of A x ≤ b. No point that breaks it is returned."""
    snap: Callable[[Array], Array] | None = None
    """Rounds rows of points to a mesh, which may take them just outside the box."""
    spacing: Array | float = 0.0
    """The size of that mesh."""
    discrete: Mask | None = None
    """Variables so coarse that the others are optimised again once these are rounded."""


@dataclass(frozen=True)
class Effort:
    samples: int = 64
    """Points in each batch of samples."""
    gradients: int = 15
    """The most batches, of n + 1 points each, that a descent may use. With 0 there is no descent."""
    rounds: int = 1
    """Batches of samples around the best point, after the descent."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """The valid points tried, best first: by violation, then by objective. Some may be equal."""

    points: Array
    objective: Array
    violation: Array


def solve(
    function: BatchFunction, region: Region, starts: Array, rng: np.random.Generator, effort: Effort
) -> Candidates:
    """Search `region`, beginning with the rows of `starts` and samples around the first of them."""
    pool = _Pool(function, region)
    starts = np.clip(np.atleast_2d(starts), region.lower, region.upper)
    spread = rng.uniform(region.lower, region.upper, (effort.samples // 2, region.lower.size))
    pool.add(np.concatenate([starts, spread, _around(starts[0], region, effort.samples // 2, rng)]))
    if effort.gradients:
        movable = region.lower < region.upper
        pool.add(_Descent(function, region, pool.best, movable).run(effort.gradients))
        if region.discrete is not None and region.discrete.any():
            rounded = pool.latest[0]
            pool.add(_Descent(function, region, rounded, movable & ~region.discrete).run(effort.gradients))
    for _ in range(effort.rounds):
        pool.add(_around(pool.best, region, effort.samples, rng))
    return pool.candidates()


def _around(centre: Array, region: Region, count: int, rng: np.random.Generator) -> Array:
    """Samples at every scale. Half of them move few variables, which suits many dimensions and bounds."""
    n = centre.size
    steps = rng.standard_normal((count, n)) * _FINEST_SAMPLE ** rng.random((count, 1))
    steps[::2] *= rng.random(steps[::2].shape) < max(0.3, 1 / n)
    return np.clip(centre + steps * (region.upper - region.lower) / 2, region.lower, region.upper)


class _Pool:
    """Every point tried, as rounded to the mesh."""

    def __init__(self, function: BatchFunction, region: Region) -> None:
        self._function, self._region = function, region
        self.latest = self._points = np.empty((0, region.lower.size))
        self._keys = np.empty((3, 0))

    def add(self, points: Array) -> None:
        region = self._region
        self.latest = points = region.snap(points) if region.snap else points
        objective, constraints = self._function(points)
        violation = np.linalg.norm(np.maximum(constraints, 0.0), axis=1)
        excess = np.zeros(len(points))
        if region.linear is not None:
            excess = np.maximum(points @ region.linear[0].T - region.linear[1], 0.0).sum(axis=1)
        self._points = np.concatenate([self._points, points])
        self._keys = np.concatenate([self._keys, [objective, violation, excess]], axis=1)

    @property
    def best(self) -> Array:
        return np.array(self._points[np.lexsort(self._keys)[0]])

    def candidates(self) -> Candidates:
        order = np.lexsort(self._keys)
        order = order[self._keys[2, order] == 0]
        return Candidates(self._points[order], self._keys[0, order], self._keys[1, order])


class _EffortSpent(Exception):
    pass


class _Descent:
    """SLSQP in the unit box of the movable variables, with every output scaled by its first slope."""

    def __init__(self, function: BatchFunction, region: Region, start: Array, movable: Mask) -> None:
        self._function, self._region, self._start, self._movable = function, region, start, movable
        self._lower = region.lower[movable]
        self._width = region.upper[movable] - self._lower
        self._at = np.full(self._width.size, np.nan)
        self._values, self._slopes, self._scale = np.empty(0), np.empty((0, 0)), np.empty(0)
        self._calls_left = 0

    def run(self, calls: int) -> Array:
        """The solution, and copies of it far enough inside the constraints to survive rounding."""
        if not self._movable.any():
            return self._start[None]
        self._calls_left = calls
        first = np.clip((self._start[self._movable] - self._lower) / self._width, 0.0, 1.0)
        inequality = {
            "type": "ineq",
            "fun": lambda u: -self._linearise(u)[0][1:],
            "jac": lambda u: -self._linearise(u)[1][1:],
        }
        with suppress(_EffortSpent):
            minimize(
                lambda u: self._linearise(u)[0][0],
                first,
                jac=lambda u: self._linearise(u)[1][0].copy(),
                method="SLSQP",
                bounds=Bounds(0.0, 1.0),
                constraints=[inequality] if self._linearise(first)[0].size > 1 else [],
                options={"maxiter": calls, "ftol": 1e-7},
            )
        return self._to_points(self._moved_inside()) if self._values.size else self._start[None]

    def _linearise(self, u: Array) -> tuple[Array, Array]:
        """The objective and constraints at `u`, and their gradients as rows."""
        if u.tobytes() == self._at.tobytes():
            return self._values, self._slopes
        if self._calls_left == 0 or not np.isfinite(u).all():
            raise _EffortSpent
        self._calls_left -= 1
        steps = np.where(u < 0.5, _DIFFERENCE_STEP, -_DIFFERENCE_STEP)
        points = self._to_points(np.concatenate([u[None], u + np.diag(steps)]))
        objective, constraints = self._function(points)
        columns = [objective[:, None], constraints]
        if self._region.linear is not None:
            columns.append(points @ self._region.linear[0].T - self._region.linear[1])
        values = np.concatenate(columns, axis=1)
        if not np.isfinite(values).all():
            raise _EffortSpent
        slopes = (values[1:] - values[0]).T / steps
        if self._scale.size == 0:
            steepness = np.abs(slopes).max(axis=1)
            self._scale = np.where(steepness > 0, steepness, 1.0)
        self._at, self._values = u.copy(), values[0] / self._scale
        self._slopes = np.ascontiguousarray(slopes / self._scale[:, None])
        return self._values, self._slopes

    def _moved_inside(self) -> Array:
        u, values, slopes = self._at, self._values[1:], self._slopes[1:]
        spacing = np.broadcast_to(self._region.spacing, self._movable.shape)[self._movable]
        rounding = np.abs(slopes) @ (spacing / self._width) / 2
        matrix = np.concatenate([slopes, np.eye(u.size), -np.eye(u.size)])
        moved = [u]
        for share in _ROUNDING_MARGINS:
            room = -values - share * rounding - _LEAST_MARGIN
            if (room < 0).any():
                moved.append(u + _shortest_step(matrix, np.concatenate([room, 1 - u, u])))
        inside: Array = np.clip(moved, 0.0, 1.0)
        return inside

    def _to_points(self, u: Array) -> Array:
        points = np.repeat(self._start[None], len(u), axis=0)
        points[:, self._movable] = self._lower + u * self._width
        return points


def _shortest_step(matrix: Array, limit: Array) -> Array:
    """The shortest d with matrix d ≤ limit, or 0 if there is none (least-distance programming)."""
    system = -np.concatenate([matrix.T, limit[None]])
    target = np.zeros(len(system))
    target[-1] = 1.0
    try:
        residual = system @ nnls(system, target)[0] - target
    except RuntimeError:
        return target[:-1]
    step: Array = residual[:-1] / -residual[-1] if residual[-1] < -1e-9 else target[:-1]
    return step
