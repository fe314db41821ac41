"""A model with an uncertainty, as the trust-region engine wants it, and a formulation's step on it."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from madssearch.core.arrays import Array
from madssearch.models.local.quadratic import QuadraticModel
from madssearch.searches.checks import check_choice
from madssearch.searches.trust_region.recipe import Model, Recipe
from madssearch.searches.trust_region.shape import Ellipsoid
from madssearch.subproblems.formulations import FORMULATIONS, Estimate, Formulation
from madssearch.subproblems.solver import Effort, Region, solve
from madssearch.subproblems.sqp import Differenced, Domain

# The training set is half as large again as a quadratic needs.
_POINTS_PER_COEFFICIENT = 1.5
# A constraint that stays this many times its range below 0 in the training set is not modelled.
_INACTIVE_RANGES = 3.0
# A formulation is started from these shares of the way to the predicted optimum.
_START_SHARES = np.array([[1.0], [0.95], [0.8], [0.5]])


class Surrogate(Protocol):
    def at(self, points: Array) -> Estimate: ...

    def anchor(self, point: Array, outputs: Array) -> None:
        """Shift the predictions so that they are `outputs` at `point`."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Training points, the centre first."""

    x: Array
    y: Array
    """f less the centre's, then the constraints that matter here, each divided by its range."""
    relevance: Array
    """1 at the centre, and falling with distance beyond the trust radius."""


def recipe_for(fit: Callable[[Sample], Surrogate | None], formulation: Formulation, effort: Effort) -> Recipe:
    def model(region: Ellipsoid, offsets: Array, values: Array) -> Model:
        n = offsets.shape[1]
        count = int(_POINTS_PER_COEFFICIENT * (n + 1) * (n + 2) / 2) + 2
        offsets, values = offsets[:count], values[:count]
        spread = np.ptp(values, axis=0)
        matters = (spread > 0) & (values.max(axis=0) + _INACTIVE_RANGES * spread > 0)
        surrogate, matters[0], spread[spread == 0] = None, True, 1.0
        distance = np.linalg.norm(offsets, axis=1)
        if len(offsets) > n and np.ptp(values, axis=0).any():
            relevance = 1 / (1 + (distance / max(1.0, distance[n])) ** 2)
            sample = Sample(offsets @ region.axes.T, (values / spread)[:, matters], relevance)
            if surrogate := fit(sample):
                surrogate.anchor(sample.x[0], sample.y[0])
        quadratic = QuadraticModel(offsets, values)
        return _Local(surrogate, quadratic, region, np.where(matters, spread, 0)) if surrogate else quadratic

    def explore(model: Model, domain: Domain, optimum: Array) -> Array:
        return model.explore(formulation, effort, domain, optimum) if isinstance(model, _Local) else optimum

    return Recipe(model=model, explore=explore if formulation.uses_uncertainty else None)


class _Local(Differenced):
    def __init__(
        self, surrogate: Surrogate, quadratic: QuadraticModel, region: Ellipsoid, units: Array
    ) -> None:
        """`units` is 0 for an output that the surrogate leaves out."""
        super().__init__(self._outputs)
        self._surrogate, self._region, self._units = surrogate, region, units
        self._centre = quadratic.predict(np.zeros(region.view.n))
        self.hessian, self.warp = quadratic.hessian, quadratic.warp

    def explore(self, formulation: Formulation, effort: Effort, domain: Domain, optimum: Array) -> Array:
        def subproblem(steps: Array) -> Array:
            outside = (steps**2 * (domain.grid == 0)).sum(axis=1) / domain.radius**2 - 1
            return np.column_stack([formulation(self._at(steps), 0.0), outside])

        finite = np.isfinite(domain.limit)
        region = Region(domain.lower, domain.upper, (domain.matrix[finite], domain.limit[finite]))
        found = solve(subproblem, region, _START_SHARES * optimum, self._region.view.state.rng, effort)
        return np.array(found.points[0]) if len(found.points) else optimum

    def _at(self, steps: Array) -> Estimate:
        return self._surrogate.at(steps @ self._region.axes.T)

    def _outputs(self, steps: Array) -> Array:
        estimate, modelled = self._at(steps), self._units > 0
        outputs = np.tile(self._centre, (len(steps), 1))
        outputs[:, modelled] = np.column_stack([estimate.f, estimate.c]) * self._units[modelled]
        return outputs


def check_formulation(formulation: object, lam: object) -> None:
    check_choice("formulation", formulation, FORMULATIONS)
    if not (isinstance(lam, numbers.Real) and 0 <= float(lam) < math.inf):
        raise ValueError(f"lam must be a finite number from 0, not {lam!r}")
