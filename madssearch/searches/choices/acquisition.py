"""The acquisition function over numbers and labels: expected improvement times probability of feasibility."""

from dataclasses import dataclass

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.models.local.reml import candidate_rates, log_warp
from madssearch.models.mixed_kriging import MixedKriging, Pairs, fit_parameters, prior
from madssearch.problem.outputs import pass_fail
from madssearch.searches.view import ScaledView
from madssearch.subproblems.criteria import Gaussian

# Each constraint costs a model. Beyond this many, those that are broken least often share one.
_MOST_CONSTRAINTS = 8
# The parameters of a model are fitted again when the history has grown by this factor.
_REFIT_GROWTH = 1.15
# In log-likelihood. A few points fit some transform by luck.
_TRANSFORM_PENALTY = 2.0


@dataclass
class WarmStart:
    """What one output's model keeps from fit to fit."""

    logs: Array
    size: int = 0


class MixedAcquisition:
    def __init__(
        self, view: ScaledView, rows: Indices, numbers: Array, labels: Array, memory: dict[str, WarmStart]
    ) -> None:
        """`numbers` and `labels` are those of the training `rows`, of which one at least has not failed."""
        history, best = view.history, view.ranking.best
        self._numbers, self._labels, self._memory, self._size = numbers, labels, memory, len(history)
        self._works = works = ~history.failed[rows]
        training = Pairs.of(numbers[works], labels[works], numbers[works], labels[works])
        self._objective = self._failure = None
        if history.maxcv[best] == 0:
            # A cost is often a product, so its own 0 is a likely pole.
            self._objective = self._fit(
                "f", training, history.f[rows[works]] - history.f[best], [-history.f[best]]
            )
        # So is a stress over its limit, less 1, or 1 less such a ratio.
        self._constraints = [
            self._fit(name, training, values, [-1.0, 1.0])
            for name, values in _broken(view, rows[works]).items()
        ]
        if not works.all():
            everywhere = Pairs.of(numbers, labels, numbers, labels)
            self._failure = self._fit("failure", everywhere, np.where(works, -1.0, 1.0), [])

    def log_value(self, numbers: Array, labels: Array, sigma_factor: float = 1.0) -> Array:
        """log EI·P, or log P while no point is feasible. `sigma_factor` multiplies σ of f."""
        criteria, total = Gaussian(), np.zeros(len(numbers))
        pairs = Pairs.of(numbers, labels, self._numbers[self._works], self._labels[self._works])
        if self._objective is not None:
            mean, sigma = self._objective.predict(pairs)
            total += criteria.log_ei(-mean, sigma_factor * sigma)
        predictions = [model.predict(pairs) for model in self._constraints]
        if self._failure is not None:
            predictions.append(self._failure.predict(Pairs.of(numbers, labels, self._numbers, self._labels)))
        for mean, sigma in predictions:
            total += criteria.log_p(mean[:, None], sigma[:, None])
        return total

    def _fit(self, name: str, training: Pairs, values: Array, poles: list[float]) -> MixedKriging:
        """A model of the most likely of some logarithms of the values, which all keep 0 and the signs."""
        fitted = self._memory.setdefault(
            name, WarmStart(prior(self._numbers.shape[1], len(training.same))[0])
        )
        rates = np.append(candidate_rates(values[:, None]), [-1 / pole for pole in poles if pole])
        # With few distinct values, a pole beside one of them would explain everything.
        rates = rates[(1 + rates * values[:, None] > 0).all(axis=0)][
            : None if np.unique(values).size > 3 else 1
        ]
        versions = log_warp(values[:, None], rates)
        versions /= (sizes := np.maximum(np.abs(versions).max(axis=0), 1e-300))
        jacobians = np.log1p(rates * values[:, None]).sum(axis=0) + len(values) * np.log(sizes)
        costs = (
            MixedKriging(training, versions, fitted.logs).cost + jacobians + _TRANSFORM_PENALTY * (rates != 0)
        )
        chosen = versions[:, [costs.argmin()]]
        if self._size >= _REFIT_GROWTH * fitted.size and np.ptp(chosen) > 0:
            fitted.logs, fitted.size = fit_parameters(training, chosen, fitted.logs), self._size
        return MixedKriging(training, chosen, fitted.logs)


def _broken(view: ScaledView, rows: Indices) -> dict[str, Array]:
    """By name, the values of the constraints that some of the rows break."""
    c = view.history.inequalities[rows]
    c = np.where(pass_fail(c, view.problem.unrelaxable), np.where(c > 0, 1.0, -1.0), c)
    counts = (c > 0).sum(axis=0)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    own, rest = np.split(order, [_MOST_CONSTRAINTS])
    columns = {f"c{column}": c[:, column] for column in own}
    return {**columns, "rest": (c / view.ranking.scale)[:, rest].max(axis=1)} if rest.size else columns
