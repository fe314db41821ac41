"""A run as the global searches see it: in the unit cube of its free variables."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from madssearch.core.arrays import Array, Indices, Mask
from madssearch.core.problem import Problem
from madssearch.core.protocol import SearchState
from madssearch.searches.view import ScaledView
from madssearch.subproblems.solver import BatchFunction, Effort, Region, solve

# Moves onto the most violated linear constraint. More are needed only in a sharp corner, where the
# sample is then drawn towards the incumbent instead.
_PROJECTIONS = 5
# The share of a capped training set that is nearest to the centre. The rest keeps the global trend.
_NEAR_SHARE = 0.6
# In first frames, of which a bounded variable spans 10: an open side is put this far beyond the start and
# the best point.
_OPEN_REACH = 10.0
_MOST_SCANNED = 1600


def require_bounds(name: str, problem: Problem) -> None:
    unbounded = np.flatnonzero(~np.isfinite(problem.upper - problem.lower))
    if unbounded.size:
        names = ", ".join(f"x[{i}]" for i in unbounded[:5]) + (", ..." if unbounded.size > 5 else "")
        raise ValueError(f"search {name!r} explores the whole box: give lower and upper bounds for {names}")


class Box:
    """Points are rows in [0, 1]ⁿ. Like the state, the box stays current."""

    def __init__(self, state: SearchState) -> None:
        self.state, self.rng, self.history = state, state.rng, state.history
        self.view = view = ScaledView.of(state)
        self.n = view.n
        self._best = -1, -1
        """The length of the history when the best row was last looked for, and that row."""
        # The start is the view's origin.
        best, reach = view.points[self.best], _OPEN_REACH + view.mesh
        ends = view.project(np.array([np.minimum(best, 0) - reach, np.maximum(best, 0) + reach]))
        self._lower, upper = np.where(np.isfinite([view.lower, view.upper]), [view.lower, view.upper], ends)
        self.width: Array = upper - self._lower
        """In the units of the view."""
        self.steps: Array = view.granularity / self.width
        """The step of each variable's grid; 0 if it is continuous."""
        self.discrete: Mask = self.steps > 0
        matrix, limit = view.linear
        norms = np.linalg.norm(matrix * self.width, axis=1)
        binding = norms > 0
        self.normals: Array = (matrix * self.width)[binding] / norms[binding, None]
        self.limits: Array = (limit - matrix @ self._lower)[binding] / norms[binding]
        """The linear constraints are `normals @ point <= limits`, with rows of length 1."""
        self._points = np.empty((0, self.n))

    @property
    def points(self) -> Array:
        """Every row of the history, failed ones too."""
        if len(self._points) < len(self.history):
            self._points = np.vstack([self._points, self._from_view(self.view.points[len(self._points) :])])
        return self._points

    @property
    def pending(self) -> Array:
        return self._from_view(self.view.pending)

    @property
    def constrained(self) -> bool:
        return bool(self.history.c.shape[1])

    def to_user(self, points: Array) -> Array:
        return self.view.to_user(self._to_view(points))

    def from_user(self, points: Array) -> Array:
        return self._from_view(self.view.problem.to_scaled(points))

    def to_user_size(self, size: Array | float) -> Array:
        return self.view.to_user_size(size * self.width)

    def project(self, points: Array) -> Array:
        return self._from_view(self.view.project(self._to_view(points)))

    def is_new(self, points: Array) -> Mask:
        return self.view.is_new(self._to_view(points))

    def valid(self, samples: Array) -> Array:
        """The samples on the mesh, within the bounds and the linear constraints. Some may be lost."""
        if not self.limits.size:
            return self.project(samples)
        samples = self.project(self.inside(samples))
        return samples[self.view.problem.meets_linear(self.to_user(samples))]

    def inside(self, samples: Array) -> Array:
        """Slide samples onto the linear constraints that they break, with room for rounding."""
        spacing = np.where(self.discrete, 0.0, self.view.mesh / self.width)
        limits = self.limits - np.abs(self.normals) @ spacing / 2
        samples = np.clip(samples, 0, 1)
        if not limits.size:
            return samples
        for _ in range(_PROJECTIONS):
            excess = np.maximum(samples @ self.normals.T - limits, 0.0)
            moves = excess.max(axis=1, keepdims=True) * self.normals[excess.argmax(axis=1)]
            samples = np.clip(samples - moves, 0, 1)
        anchor = self.points[self.view.incumbent]
        room = np.maximum(limits - self.normals @ anchor, 0.0)
        advance = (samples - anchor) @ self.normals.T
        broken = advance > room + np.finfo(float).eps
        shares = np.divide(room, advance, out=np.ones_like(advance), where=broken)
        inside: Array = anchor + shares.min(axis=1, keepdims=True) * (samples - anchor)
        return inside

    def uniform(self, count: int) -> Array:
        return self.even(self.rng.random((count, self.n)))

    def even(self, points: Array) -> Array:
        """Stretch points of the cube, so that rounding gives the ends of a grid their full share."""
        return points * (1 + self.steps) - self.steps / 2

    def region(self, centre: Array, reach: Array | float) -> Region:
        """The cube within `reach` of `centre`, which is rounded up to whole steps of a discrete variable."""
        unit = np.where(self.discrete, self.steps, 1.0)
        reach = np.where(self.discrete, np.ceil(reach / unit) * unit, reach)
        return Region(
            np.maximum(centre - reach, 0.0),
            np.minimum(centre + reach, 1.0),
            (self.normals, self.limits) if self.limits.size else None,
            self.project,
            self.view.mesh / self.width,
            self.discrete,
        )

    def minimum(
        self, predict: Callable[[Array], Array], region: Region, starts: Array, effort: Effort
    ) -> Array:
        """A constrained local minimum of a model of the outputs, as a row; no row if no point is valid."""
        return solve(as_subproblem(predict), region, starts, self.rng, effort).points[:1]

    def best_first(self, rows: Indices) -> Indices:
        """Rows that did not fail: by the number of violated constraints, the largest violation, then f.

        Those that break an unrelaxable constraint come last.
        """
        if not self.constrained:
            return rows[np.argsort(self.history.f[rows], kind="stable")]
        excess = np.maximum(self.history.c[rows] / self.view.constraint_scale, 0.0)
        keys = self.history.f[rows], excess.max(axis=1), (excess > 0).sum(axis=1), self._blocked(rows)
        return rows[np.lexsort(keys)]

    def starts_among(self, rows: Indices) -> Indices:
        """Those that MADS can start from. Once any point meets the unrelaxable constraints, these must."""
        return rows if self._blocked(self.good_rows).all() else rows[~self._blocked(rows)]

    def _blocked(self, rows: Indices) -> Mask:
        worst: Array = self.history.c[rows][:, list(self.view.problem.unrelaxable)].max(axis=1, initial=0.0)
        return worst > 0

    @property
    def good_rows(self) -> Indices:
        return np.flatnonzero(~self.history.failed)

    @property
    def best(self) -> int:
        """The best row of the run, over all restarts."""
        if self._best[0] != len(self.history):
            self._best = len(self.history), int(self.best_first(self.good_rows)[0])
        return self._best[1]

    def outputs(self, rows: Indices) -> Array:
        """f, then the constraints in units of their typical size."""
        outputs: Array = self.view.outputs(rows) / np.append(1.0, self.view.constraint_scale)
        return outputs

    def training(self, rows: Indices, centre: Array, most: int) -> Indices:
        """At most `most` of the rows: the nearest to `centre`, and others evenly by their distance."""
        if len(rows) <= most:
            return rows
        rows = rows[np.argsort(cdist(centre[None], self.points[rows])[0], kind="stable")]
        near = int(_NEAR_SHARE * most)
        return np.concatenate([rows[:near], rows[np.linspace(near, len(rows) - 1, most - near).astype(int)]])

    def spread_out(self, rows: Indices, most: int, spacing: float) -> Indices:
        """At most `most` rows, `spacing` apart: the best one, then always the furthest from those taken."""
        rows = sparse(self.best_first(rows))
        points, gaps, taken = self.points[rows], np.full(len(rows), np.inf), [0]
        for _ in range(most - 1):
            gaps = np.minimum(gaps, cdist(points[taken[-1:]], points)[0])
            if gaps.max() <= spacing:
                break
            taken.append(int(gaps.argmax()))
        return rows[taken]

    def nearest(self, samples: Array, metric: str = "euclidean", stride: int = 1) -> tuple[Array, Mask]:
        """Each sample's distance to the evaluated and running points, and whether the nearest one failed.

        With a `stride`, only every so many evaluated points count.
        """
        if not len(samples):
            return np.empty(0), np.empty(0, dtype=bool)
        points, failed = self.points[::stride], self.history.failed[::stride]
        # No point further from the middle than twice the samples' reach, plus the least gap, can be nearest.
        middle = samples.mean(axis=0, keepdims=True)
        gaps = cdist(middle, points, metric)[0]
        near = gaps <= gaps.min() + 2 * cdist(middle, samples, metric).max()
        distances = cdist(samples, np.vstack([points[near], self.pending]), metric)
        nearest = distances.argmin(axis=1)
        is_failure = np.append(failed[near], np.zeros(distances.shape[1], dtype=bool))
        return distances[np.arange(len(samples)), nearest], is_failure[nearest]

    def _from_view(self, points: Array) -> Array:
        unit: Array = (points - self._lower) / self.width
        return unit

    def _to_view(self, points: Array) -> Array:
        scaled: Array = self._lower + points * self.width
        return scaled


def sparse(rows: Indices) -> Indices:
    """The first row, and evenly as many of the rest as keep a late step as cheap as an early one."""
    return rows[:: 1 + len(rows) // _MOST_SCANNED]


def as_subproblem(predict: Callable[[Array], Array]) -> BatchFunction:
    def split(points: Array) -> tuple[Array, Array]:
        outputs = predict(points)
        return outputs[:, 0], outputs[:, 1:]

    return split


def promising(c: Array, near_failure: Mask) -> Mask:
    """The samples that are predicted feasible and not next to a failure, as far as there are any."""
    feasible = c.max(axis=1, initial=0.0) == 0
    masks: list[Mask] = [feasible & ~near_failure, feasible, ~near_failure, near_failure]
    return next(mask for mask in masks if mask.any())
