"""The subproblem on a model in which some outputs are the highest of a few smooth pieces.

SLSQP needs smooth functions. So it gets one more variable for each such output, its height, which stands in
for the output and must stay above each of its pieces. Heights count from the origin, in slopes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.subproblems.sqp import (
    Domain,
    ModelStep,
    SmoothModel,
    Subproblem,
    Vectorial,
    remembering,
    slsqp,
)

# No output changes by this many of its slopes within a region.
_HIGHEST = 1e6


class PiecewiseModel(SmoothModel, Protocol):
    owners: Indices
    """The output of each piece. A smooth output is one piece."""

    def all_values(self, points: Array) -> Array: ...
    def all_gradients(self, point: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class _Chosen:
    """Some pieces, as the outputs of a smooth model."""

    model: PiecewiseModel
    pieces: Indices

    def predict(self, points: Array) -> Array:
        return self.model.all_values(points)[..., self.pieces]

    def gradients(self, point: Array) -> Array:
        return self.model.all_gradients(point)[self.pieces]


class KinkedSubproblem(Subproblem):
    def __init__(self, model: PiecewiseModel, n: int) -> None:
        super().__init__(model, n)
        self._n, self._owners = n, model.owners
        self._kinked = np.flatnonzero(np.bincount(model.owners) > 1)
        self._under = model.owners[:, None] == self._kinked
        """For each piece, the height that it must stay under."""
        self._first = np.unique(model.owners, return_index=True)[1]
        self._all_values, self._all_gradients = map(remembering, (model.all_values, model.all_gradients))
        self._highest, self._slopes_of_highest = self._values, self._gradients
        self._values, self._gradients, self._minimise = self._outputs, self._output_gradients, self._lifted
        # To back off from a constraint is to back off from each of its pieces.
        of_constraints = np.flatnonzero(model.owners > 0)
        self._constraints = model.owners[of_constraints] - 1
        self._apart = Subproblem(_Chosen(model, np.append(self._first[0], of_constraints)), n)
        self._apart.slopes = self.slopes[np.append(0, self._constraints + 1)]

    def rounding_margins(self, point: Array, cell: Array) -> Array:
        margins = np.zeros(self.origin.size - 1)
        np.maximum.at(margins, self._constraints, self._apart.rounding_margins(point, cell))
        return margins

    def back_off(self, step: ModelStep, margins: Array) -> Array | None:
        return self._apart.back_off(step, margins[self._constraints])

    def _outputs(self, z: Array) -> Array:
        """At a point, which may be followed by heights."""
        if z.size == self._n:
            return self._highest(z)
        values = self._all_values(z[: self._n])[self._first]
        values[self._kinked] = self.origin[self._kinked] + self.slopes[self._kinked] * z[self._n :]
        return values

    def _output_gradients(self, z: Array) -> Array:
        if z.size == self._n:
            return self._slopes_of_highest(z)
        gradients = self._all_gradients(z[: self._n])[self._first]
        gradients[self._kinked] = 0
        return np.hstack([gradients, self._under[self._first] * self.slopes[self._kinked]])

    def _lifted(
        self,
        cost: Callable[[Array], float],
        gradient: Vectorial,
        start: Array,
        domain: Domain,
        iterations: int,
        constraints: tuple[Vectorial, Vectorial] | None = None,
    ) -> tuple[Array, Array]:
        n, pieces = self._n, self._under.any(axis=1)
        under, owners = 1.0 * self._under[pieces], self._owners[pieces]
        origin, slopes = self.origin[owners], self.slopes[owners]

        def excess(z: Array) -> Array:
            above = (self._all_values(z[:n])[pieces] - origin) / slopes - under @ z[n:]
            return np.concatenate([constraints[0](z), above]) if constraints else above

        def excess_gradients(z: Array) -> Array:
            above = np.hstack([self._all_gradients(z[:n])[pieces] / slopes[:, None], -under])
            return np.vstack([constraints[1](z), above]) if constraints else above

        lifted = with_heights(domain, self._kinked.size)
        start = np.append(start, ((self._highest(start) - self.origin) / self.slopes)[self._kinked])
        end, multipliers = slsqp(cost, gradient, start, lifted, iterations, (excess, excess_gradients))
        return end[:n], multipliers


def with_heights(domain: Domain, count: int) -> Domain:
    # A grid keeps the heights out of the ball.
    limits = np.full(count, _HIGHEST)
    return replace(
        domain,
        lower=np.append(domain.lower, -limits),
        upper=np.append(domain.upper, limits),
        grid=np.append(domain.grid, limits),
        matrix=np.hstack([domain.matrix, np.zeros((len(domain.matrix), count))]),
    )
