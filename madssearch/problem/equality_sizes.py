"""Finding the size of an equality whose number is 0, which only evaluations can show."""

from collections import deque
from dataclasses import replace

import numpy as np

from madssearch.core.arrays import Array
from madssearch.problem.goal import DefaultTolerance, Limit
from madssearch.problem.outputs import Outputs
from madssearch.problem.problem import Problem
from madssearch.problem.tolerances import HUGE_SIZE, default_tolerance, with_tolerances

# An equality is tiny if its values stay below this while every variable moves by a first frame.
_TINY_SIZE = 1e-2
# Values that all have fewer binary digits than this are the rounding errors of an identity.
_FEWEST_BITS = 12
# The size of a huge equality comes from so many latest points, of those within this share of the variables'
# sizes. Far from its zero it may be steeper by any factor, so its value must be below the last share of it.
_LATEST, _NEARBY, _NEAR_ZERO = 200, 0.5, 1e-2
# A variable's size is its value, but within these multiples of its first frame.
_SIZES_IN_FRAMES = (1e-6, 10.0)


class EqualitySizes:
    """Watches the evaluations of a problem for equalities that their default tolerance does not suit."""

    def __init__(self) -> None:
        self._points: deque[Array] = deque(maxlen=_LATEST)
        self._values: deque[Array] = deque(maxlen=_LATEST)
        self._largest: Array = np.zeros(1)
        self._spread: Array = np.zeros(1)

    def refit(self, problem: Problem, x: Array, outputs: Outputs) -> Problem | None:
        """Take in an evaluation, and give the problem with other tolerances if it shows the need."""
        limits = [limit for limit in problem.goal.limits if np.equal(limit.lower, limit.upper).any()]
        limits = [limit for limit in limits if not limit.worst]
        tolerances = [*problem.equality_tol, *(each for limit in limits for each in _tolerances(limit, 1))]
        # The run refuses an index beyond c, once the evaluation is safe.
        is_usable = not outputs.failed and max(problem.equalities, default=-1) < outputs.c.size
        if not is_usable or not any(isinstance(each, DefaultTolerance) for each in tolerances):
            return None
        known = {**outputs.named, **(problem.design(x) if problem.names else {})}
        totals = [limit.total(known) for limit in limits]
        values = np.concatenate([outputs.c[list(problem.equalities)], *totals])
        if self._values and values.size != self._values[0].size:
            # An array has changed its length, so its entries cannot be followed.
            return None
        self._values.append(values)
        self._points.append(x[problem.free])
        self._largest = np.maximum(self._largest, np.abs(self._values[-1]))
        self._spread = np.maximum(self._spread, np.abs(self._points[-1] - self._points[0]))
        sizes = self._tiny_sizes(problem) + self._huge_sizes(problem)
        old = [*problem.equality_tol]
        for limit, total in zip(limits, totals, strict=True):
            old += _tolerances(limit, total.size)
        new = [
            default_tolerance(size) if isinstance(each, DefaultTolerance) and size else each
            for each, size in zip(old, sizes.tolist(), strict=True)
        ]
        if new == old:
            return None
        first, fitted = len(problem.equalities), {}
        for limit, total in zip(limits, totals, strict=True):
            fitted[limit] = with_tolerances(limit, new[first : (first := first + total.size)] or [0.0])
        goal = replace(problem.goal, limits=tuple(fitted.get(limit, limit) for limit in problem.goal.limits))
        return replace(problem, goal=goal, equality_tol=tuple(new[: len(problem.equalities)]))

    def _tiny_sizes(self, problem: Problem) -> Array:
        """0 for an equality that is not tiny, or not known to be."""
        covered = (self._spread / problem.scale[problem.free]).min(initial=1.0)
        if not (is_tiny := self._largest < _TINY_SIZE * covered).any():
            return 0 * self._largest
        digits = np.ldexp(np.array(self._values), _FEWEST_BITS - np.frexp(self._largest)[1])
        varies = np.ptp(digits, axis=0) > 0
        return np.where(is_tiny & varies & (digits % 1 != 0).any(axis=0), self._largest, 0.0)

    def _huge_sizes(self, problem: Problem) -> Array:
        """How much each would change near the latest point if the variables doubled, or 0 if not hugely."""
        if problem.noisy or (self._largest < _NEAR_ZERO * HUGE_SIZE).all():
            return 0 * self._largest
        points, values = np.array(self._points), np.array(self._values)
        sizes = np.clip(np.abs(points[-1]), *np.outer(_SIZES_IN_FRAMES, problem.scale[problem.free]))
        distances = (np.abs(points - points[-1]) / sizes).max(axis=1, initial=0.0)
        near = (distances > 0) & (distances < _NEARBY)
        if np.count_nonzero(near) < 2:
            return 0 * self._largest
        # The lower median, so that a penalty at a few points counts for nothing.
        secants = np.abs(values - values[-1])[near] / distances[near, None]
        slopes = np.quantile(secants, 0.5, axis=0, method="lower")
        return np.where((slopes >= HUGE_SIZE) & (np.abs(values[-1]) < _NEAR_ZERO * slopes), slopes, 0.0)


def _tolerances(limit: Limit, size: int) -> tuple[float, ...]:
    return limit.tolerances or (limit.tolerance,) * size
