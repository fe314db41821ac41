"""Minimises a cheap function under constraints, in few calls on whole batches of points.

Samples find the basin and cope with jumps. A descent from the best one finds the corner where several
constraints meet, which samples cannot.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from madssearch.core.arrays import Array, Mask
from madssearch.records.ranking import best_first, violation
from madssearch.subproblems.sqp import Differenced, Domain, Subproblem

BatchFunction = Callable[[Array], Array]
"""From rows of points to rows of the objective and the constraints, which are wanted at or below 0."""

# Lengths are in widths of the box.
# Local samples lie between the box's width and this share of it from their centre.
_FINEST_SAMPLE = 1e-3
# Outputs are scaled by their slopes over this length, since criteria explode further out.
_PROBE = 1e-3
# Shares of the worst rounding error by which a solution is moved inside its constraints.
_ROUNDING_MARGINS = (0.3, 1.0)


@dataclass(frozen=True, eq=False)
class SubproblemBox:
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

    @property
    def rows(self) -> tuple[Array, Array]:
        return self.linear or (np.empty((0, self.lower.size)), np.empty(0))


@dataclass(frozen=True)
class Effort:
    samples: int = 64
    """Points in each batch of samples."""
    gradients: int = 15
    """The most iterations of a descent, each on a batch of n + 1 points. With 0 there is no descent."""
    rounds: int = 1
    """Batches of samples around the best point, after the descent."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """The valid points tried, best first: by violation, then by objective. Some may be equal."""

    points: Array
    objective: Array
    violation: Array


def solve(
    function: BatchFunction, region: SubproblemBox, starts: Array, rng: np.random.Generator, effort: Effort
) -> Candidates:
    """Search `region`, beginning with the rows of `starts` and samples around the first of them."""
    pool = _TriedPoints(function, region)
    starts = np.clip(np.atleast_2d(starts), region.lower, region.upper)
    spread = rng.uniform(region.lower, region.upper, (effort.samples // 2, region.lower.size))
    pool.add(np.concatenate([starts, spread, _around(starts[0], region, effort.samples // 2, rng)]))
    if effort.gradients and (region.lower < region.upper).any():
        pool.add(_descend(function, region, pool.best, effort.gradients))
    for _ in range(effort.rounds):
        pool.add(_around(pool.best, region, effort.samples, rng))
    return pool.candidates()


def _around(centre: Array, region: SubproblemBox, count: int, rng: np.random.Generator) -> Array:
    """Samples at every scale. Half of them move few variables, which suits many dimensions and bounds."""
    n = centre.size
    steps = rng.standard_normal((count, n)) * _FINEST_SAMPLE ** rng.random((count, 1))
    steps[::2] *= rng.random(steps[::2].shape) < max(0.3, 1 / n)
    return np.clip(centre + steps * (region.upper - region.lower) / 2, region.lower, region.upper)


class _TriedPoints:
    """Every point tried, as rounded to the mesh."""

    def __init__(self, function: BatchFunction, region: SubproblemBox) -> None:
        self._function, self._region = function, region
        self._points: list[Array] = []
        self._outputs: list[Array] = []

    def add(self, points: Array) -> None:
        self._points.append(self._region.snap(points) if self._region.snap else points)
        self._outputs.append(self._function(self._points[-1]))

    @property
    def best(self) -> Array:
        return np.array(self.candidates(valid_only=False).points[0])

    def candidates(self, *, valid_only: bool = True) -> Candidates:
        points, outputs = np.concatenate(self._points), np.concatenate(self._outputs)
        matrix, limit = self._region.rows
        excess = violation(points @ matrix.T - limit)
        order = best_first(outputs, excess)
        order = order[excess[order] == 0] if valid_only else order
        return Candidates(points[order], outputs[order, 0], np.sqrt(violation(outputs[order, 1:])))


def _descend(function: BatchFunction, region: SubproblemBox, start: Array, iterations: int) -> Array:
    """A local minimum, and copies of it far enough inside the constraints to survive rounding."""
    width = np.where(region.lower < region.upper, region.upper - region.lower, 1.0)
    cell = region.spacing / width
    grid = cell * (False if region.discrete is None else region.discrete)
    lower, upper = np.minimum(region.lower - start, 0) / width, np.maximum(region.upper - start, 0) / width
    matrix, limit = region.rows
    slack = limit - matrix @ start - np.abs(matrix) @ ((cell - grid) * width / 2 + 1e-9 * width)
    problem = Subproblem(Differenced(lambda u: function(start + u * width)), start.size, _PROBE, iterations)
    # The ball holds the whole box.
    step = problem.solve(Domain(np.sqrt(start.size) + 1, lower, upper, grid, matrix * width, slack))
    steps = [step.point]
    if problem.origin.size > 1:
        normals = np.vstack([matrix * width, np.eye(start.size), -np.eye(start.size)])
        boxed = replace(step.domain, matrix=normals, limit=np.concatenate([slack, upper, -lower]))
        margins = problem.rounding_margins(step.point, np.diag(cell - grid))
        moved = (
            problem.back_off(replace(step, domain=boxed), share * margins) for share in _ROUNDING_MARGINS
        )
        steps += [point for point in moved if point is not None]
    return np.clip(start + np.array(steps) * width, region.lower, region.upper)
