"""A model of the points near the incumbent, and the subproblems that are solved on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from madssearch.core.arrays import Array, Indices
from madssearch.models.local.failures import find_fences
from madssearch.searches.view import ScaledView
from madssearch.subproblems.formulations import Estimate, Formulation
from madssearch.subproblems.solver import BatchFunction, Effort, Region, solve

# The training set is half as large again as a quadratic needs. The cap keeps every fit cheap, and gives
# way only to the 2n + 2 points that a linear regression needs.
_POINTS_PER_COEFFICIENT, _MOST_POINTS = 1.5, 120
# A constraint that stays this many times its range below 0 in the training set is not modelled.
_INACTIVE_RANGES = 3.0
# Constraints are tightened by a share of the anchor's value, and by a trace of their range, so that a
# point on a perfectly modelled boundary is not infeasible by rounding. A repair overshoots by more.
_MARGIN, _REPAIR_MARGIN, _LEAST_MARGIN = 1e-4, 0.2, 1e-9
# A step below this share of the radius would gain nothing, and make the training set degenerate.
_SHORTEST_STEP = 0.03
# Points of one batch keep this share of their step apart.
_SEPARATION = 0.3
# Planes fence off failed points. A trial may go this far into the gap between the good and the failed.
_MOST_FENCES, _INTO_GAP = 3, 0.3
# In trust radii. Failed points further apart may lie round a corner, which one plane would cut off.
_FENCE_REACH = 5.0
# A formulation is started from these shares of the way to the predicted optimum.
_START_SHARES = np.array([[1.0], [0.95], [0.8], [0.5]])
_PREDICTION_EFFORT = Effort(samples=32, gradients=10, rounds=0)
_REPAIR_EFFORT = Effort(samples=8, gradients=6, rounds=0)


class Surrogate(Protocol):
    def at(self, points: Array) -> Estimate: ...

    def anchor(self, point: Array, outputs: Array) -> None:
        """Shift the predictions so that they are `outputs` at `point`."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Training points, the incumbent first."""

    x: Array
    y: Array
    """f less the incumbent's, then the constraints that matter here, each divided by its range."""
    relevance: Array
    """1 at the incumbent, and falling with distance beyond the trust radius."""
    h_scale: Array
    """Takes the constraints in `y` to the units in which the barrier sums their violations."""


Fitter = Callable[[Sample], Surrogate | None]


class Neighbourhood:
    def __init__(
        self, view: ScaledView, rows: Indices, sample: Sample, model: Surrogate, radius: float
    ) -> None:
        self.view, self._rows, self._sample, self._model, self._radius = view, rows, sample, model, radius
        self._centre = sample.x[0]
        good = (sample.x - self._centre) / radius
        failed = (view.points[view.history.failed] - self._centre) / radius
        failed = failed[np.abs(failed).max(axis=1) < _FENCE_REACH]
        nearest_failed = failed[np.argsort((failed**2).sum(axis=1))[: rows.size]]
        self._fences = find_fences(good, nearest_failed, _MOST_FENCES)

    @classmethod
    def fitted(cls, view: ScaledView, fit: Fitter, radius: float, also: list[int]) -> "Neighbourhood | None":
        """A model of the nearest rows and of `also`, or None if there is nothing to learn from them."""
        coefficients = (view.n + 1) * (view.n + 2) // 2
        count = max(min(int(_POINTS_PER_COEFFICIENT * coefficients) + 2, _MOST_POINTS), 2 * view.n + 2)
        rows = np.array(list(dict.fromkeys([view.incumbent, *view.nearest(count).tolist(), *also])))
        x, (y, h_scale) = view.points[rows], _local_outputs(view, rows)
        if not y.any():
            return None
        distance = np.linalg.norm(x - x[0], axis=1)
        reach = max(radius, np.sort(distance)[: view.n + 1][-1])
        sample = Sample(x, y, 1 / (1 + (distance / reach) ** 2), h_scale)
        model = fit(sample)
        return None if model is None else cls(view, rows, sample, model, radius)

    def propose(
        self, formulation: Formulation | None, effort: Effort, radius: float, taken: Array
    ) -> Array | None:
        """The best new point of the formulation, or with None, of the prediction alone."""
        view, rng = self.view, self.view.state.rng
        self._anchor(0, _MARGIN)
        region = self._region(self._centre, radius)

        def best_points(function: BatchFunction, starts: Array, effort: Effort) -> Array:
            return solve(self._avoiding(function, taken, radius), region, starts, rng, effort).points

        # The uncertainties are rough and dear. The prediction is neither, and its optimum is a good start.
        points = best_points(self._prediction, self._centre, _PREDICTION_EFFORT)
        if len(points) and view.history.maxcv[view.incumbent] > 0 and self._violation(points[:1])[0] > 0:
            # Nothing within reach is feasible, so only a lower violation, as the barrier counts it, succeeds.
            points = best_points(self._violation, np.array([self._centre, points[0]]), _PREDICTION_EFFORT)
        elif len(points) and formulation is not None:
            starts = self._centre + _START_SHARES * (points[0] - self._centre)
            points = best_points(lambda batch: formulation(self._model.at(batch), 0.0), starts, effort)
        # An integer's step of 1 is never too short.
        shortest = np.where(view.granularity > 0, view.granularity / 2, _SHORTEST_STEP * radius)
        points = points[(np.abs(points - self._centre) >= shortest).any(axis=1)]
        if len(taken):
            points = points[(np.abs(points[:, None] - taken) > view.mesh / 2).any(axis=2).all(axis=1)]
        return self._first_new(points)

    def repair(self, row: int, radius: float) -> Array | None:
        """The nearest point to an infeasible row that the model, corrected there, takes for feasible."""
        index = int(np.flatnonzero(self._rows == row)[0])
        self._anchor(index, np.where(self._sample.y[index, 1:] > 0, _REPAIR_MARGIN, _MARGIN))
        missed = self._sample.x[index]

        def distance(points: Array) -> tuple[Array, Array]:
            return (((points - missed) / radius) ** 2).sum(axis=1), self._model.at(points).c

        function = self._avoiding(distance, self.view.pending, radius)
        found = solve(function, self._region(missed, radius), missed, self.view.state.rng, _REPAIR_EFFORT)
        return self._first_new(found.points)

    def _prediction(self, points: Array) -> tuple[Array, Array]:
        estimate = self._model.at(points)
        return estimate.f, estimate.c

    def _violation(self, points: Array) -> tuple[Array, Array]:
        c = self._model.at(points).c
        return np.linalg.norm(np.maximum(c, 0) * self._sample.h_scale, axis=1), c[:, :0]

    def _anchor(self, index: int, margin: Array | float) -> None:
        outputs = self._sample.y[index].copy()
        outputs[1:] += margin * np.abs(outputs[1:]) + _LEAST_MARGIN
        self._model.anchor(self._sample.x[index], outputs)

    def _region(self, centre: Array, radius: float) -> Region:
        view = self.view
        mesh = view.mesh
        half = np.maximum(radius, mesh)
        return Region(
            np.maximum(centre - half, view.lower),
            np.minimum(centre + half, view.upper),
            linear=view.linear if view.linear[1].size else None,
            snap=view.project,
            spacing=mesh,
            discrete=view.granularity > _SHORTEST_STEP * radius,
        )

    def _avoiding(self, function: BatchFunction, taken: Array, radius: float) -> BatchFunction:
        """Add constraints: keep away from the `taken` points, and on the good side of the fences."""
        if len(taken) == 0 and not self._fences:
            return function
        step = np.linalg.norm(taken - self._centre, axis=1).min(initial=radius)
        gap = _SEPARATION * max(step, _SHORTEST_STEP * radius)

        def avoiding(points: Array) -> tuple[Array, Array]:
            objective, constraints = function(points)
            u = (points - self._centre) / self._radius
            columns = [u @ f.normal - f.good - _INTO_GAP * (f.bad - f.good) for f in self._fences]
            if len(taken):
                columns.append(1 - cdist(points, taken).min(axis=1) / gap)
            return objective, np.column_stack([constraints, *columns])

        return avoiding

    def _first_new(self, points: Array) -> Array | None:
        return next((point for point in points if self.view.is_new(point)[0]), None)


def _local_outputs(view: ScaledView, rows: Indices) -> tuple[Array, Array]:
    """A sample's `y` and `h_scale`."""
    f, c = view.history.f[rows], view.history.c[rows]
    spread = np.ptp(c, axis=0)
    matters = (spread > 0) & (c.max(axis=0) + _INACTIVE_RANGES * spread > 0)
    c = c[:, matters]
    # A flag, or max(0, g), is 0 wherever it is met. Left so, every feasible point would be on the boundary.
    is_flag = c.min(axis=0) == 0
    c = np.where(is_flag & (c == 0) & ((c == 0).sum(axis=0) > 1), -np.where(c > 0, c, np.inf).min(axis=0), c)
    y = np.column_stack([f - f[0], c])
    spread = np.ptp(y, axis=0)
    return y / np.where(spread > 0, spread, 1.0), spread[1:] / view.constraint_scale[matters]
