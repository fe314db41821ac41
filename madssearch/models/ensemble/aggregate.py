"""The extended aggregate model of Audet, Le Digabel and Saltet (2021), section 3."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from madssearch.core.arrays import Array
from madssearch.models.ensemble.member import Batch, Member, Training
from madssearch.models.ensemble.members import DEFAULT_MEMBERS
from madssearch.models.ensemble.uncertainty import constraint_disagreement, objective_disagreement, stencil
from madssearch.models.ensemble.weights import order_errors, weigh

# α of equation (7). The paper says variances; standard deviations give σ the output's own unit.
SIGMA_PER_DEVIATION = 10.0
# N_best of section 3.2.
_SELECTED = {"smooth": 3, "nonsmooth": 4}
# Stencils are evaluated this many points at a time, to bound memory in high dimensions.
_STENCIL_CHUNK = 2000


@dataclass(frozen=True)
class Recipe:
    members: Sequence[Member] = DEFAULT_MEMBERS
    weighting: str = "select"
    objective_uncertainty: str = "smooth"
    constraint_uncertainty: str = "smooth"


class NoModelError(Exception):
    """No member could be fitted to the points."""


class Ensemble:
    """A model of the objective (the first column of `y`) and the constraints (the others).

    It needs two points. See `Training` for the first row and for `relevance`.
    """

    def __init__(self, x: Array, y: Array, recipe: Recipe, relevance: Array | None = None) -> None:
        self.recipe = recipe
        self._centre, self._spread = x.mean(axis=0), _deviation(x)
        self._mean, self.deviation = y.mean(axis=0), _deviation(y)
        self._training = Training(self.standardise(x), (y - self._mean) / self.deviation, relevance)
        fits = [member.fit(self._training) for member in recipe.members]
        working = [fit for fit in fits if fit is not None and np.isfinite(fit.leave_one_out).all()]
        if not working:
            raise NoModelError
        left_out = np.array([fit.leave_one_out for fit in working])
        errors = order_errors(y, self._mean + self.deviation * left_out)
        weights = np.concatenate(
            [
                weigh(errors[:, :1], recipe.weighting, _SELECTED[recipe.objective_uncertainty]),
                weigh(errors[:, 1:], recipe.weighting, _SELECTED[recipe.constraint_uncertainty]),
            ],
            axis=1,
        )
        used = np.flatnonzero(weights.any(axis=1))
        self.weights: Array = weights[used]
        self._fits = [working[member] for member in used]
        self._offsets = np.tile(self._mean / self.deviation, (len(self._fits), 1, 1))

    def at(self, points: Array) -> "EnsembleEstimate":
        return EnsembleEstimate(self, self.standardise(points))

    def anchor(self, point: Array, outputs: Array) -> None:
        """Shift every member so that it predicts `outputs` at `point`, which a regression does not."""
        self._offsets += outputs / self.deviation - self.member_values(self.standardise(point[None]))

    def standardise(self, points: Array) -> Array:
        u: Array = (points - self._centre) / self._spread
        return u

    def member_values(self, u: Array) -> Array:
        """Members × points × outputs, in standard deviations but with 0 where it was."""
        batch = Batch(u, self._training)
        values: Array = np.array([fit.predict(batch) for fit in self._fits]) + self._offsets
        return values

    def objective_ratio(self, u: Array) -> Array:
        kind, weights = self.recipe.objective_uncertainty, self.weights[:, 0]
        offsets = stencil(kind, u.shape[1])
        fits = [fit for fit, weight in zip(self._fits, weights, strict=True) if weight > 0]
        size, ratios = max(1, _STENCIL_CHUNK // len(offsets)), []
        for start in range(0, len(u), size):
            around = u[start : start + size, None] + offsets
            batch = Batch(around.reshape(-1, u.shape[1]), self._training)
            values = np.array([fit.predict(batch)[:, 0] for fit in fits]).reshape(-1, *around.shape[:2])
            ratios.append(objective_disagreement(kind, values, weights[weights > 0]))
        return np.concatenate(ratios)


class EnsembleEstimate:
    """The prediction (1) and the uncertainty (7) at a batch of points."""

    def __init__(self, ensemble: Ensemble, u: Array) -> None:
        self._ensemble, self._u = ensemble, u
        self._values = ensemble.member_values(u)
        mean = np.einsum("pbk,pk->bk", self._values, ensemble.weights) * ensemble.deviation
        self.f: Array = mean[:, 0]
        self.c: Array = mean[:, 1:]

    @cached_property
    def sigma_f(self) -> Array:
        alpha: float = SIGMA_PER_DEVIATION * self._ensemble.deviation[0]
        return alpha * self._ensemble.objective_ratio(self._u)

    @cached_property
    def sigma_c(self) -> Array:
        ensemble = self._ensemble
        kind = ensemble.recipe.constraint_uncertainty
        ratio = constraint_disagreement(kind, self._values[:, :, 1:], ensemble.weights[:, 1:])
        return SIGMA_PER_DEVIATION * ensemble.deviation[1:] * ratio


def _deviation(columns: Array) -> Array:
    """The sample standard deviations, with 1 for a constant column."""
    return np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0, ddof=1), 1.0)
