"""The surrogate of a front: lower confidence bounds on the objectives, and the probability of feasibility."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from madssearch.core.arrays import Array, Indices
from madssearch.models.kriging import Correlation, Kriging, fit_correlation, within_range
from madssearch.models.local.reml import LocalModel, candidate_rates, log_warp
from madssearch.problem.outputs import pass_fail
from madssearch.strategies.pareto.known_front import KnownFront
from madssearch.subproblems.criteria import Gaussian

# A correlation is fitted again, in a few steps from the last, when the history has grown by this factor.
_REFIT_GROWTH, _ITERATIONS = 1.5, 8
# In log-likelihood. A few points fit some transform by luck.
_TRANSFORM_PENALTY = 2.0
# With fewer distinct values, a pole beside one of them would explain everything.
_VALUES_FOR_TRANSFORM = 4
# A linear trend needs this many points for each of its terms.
_POINTS_PER_TERM = 3
_LARGEST_EXPONENT = 50.0

Memory = dict[tuple[str, int], tuple[Correlation, int]]
"""By name and number of inputs: a correlation, and the size of the history when that was fitted."""


class _WarpedKriging(NamedTuple):
    kriging: Kriging
    rates: Array


class FrontSurrogate:
    """Objectives are taken `kappa` standard deviations below kriging's prediction.

    With κ = 0 they come from the trust region's own models, which are far more exact where they are smooth.
    """

    def __init__(self, front: KnownFront, rows: Indices, inputs: Array, kappa: float, memory: Memory) -> None:
        """`inputs` are those of the training `rows`, of which one at least has not failed."""
        history = front.history
        self._kappa, self._memory, self._size = kappa, memory, len(history)
        works = ~history.failed[rows]
        f, c = history.objectives[rows[works]], history.inequalities[rows[works]]
        self._lowest, self._ranges = f.min(axis=0), np.where(np.ptp(f, axis=0) > 0, np.ptp(f, axis=0), 1.0)
        shares = (f - self._lowest) / self._ranges
        self._objectives = (
            [self._fit(f"f{j}", inputs[works], values[:, None]) for j, values in enumerate(shares.T)]
            if kappa
            else LocalModel(inputs[works], shares)
        )
        flags, passes = pass_fail(c, front.view.problem.unrelaxable), works.copy()
        passes[works] = (c[:, flags] <= 0).all(axis=1)
        # The constraints share a correlation, so that many cost little more than one.
        broken = c[:, (c > 0).any(axis=0) & ~flags]
        self._constraints = (
            [self._fit("c", inputs[works], broken / broken.max(axis=0))] if broken.size else []
        )
        if passes.any() and not passes.all():
            # The distance to the other kind of point has a slope across the boundary, where ±1 would jump.
            across = cdist(inputs, inputs).min(axis=1, where=passes[:, None] != passes, initial=np.inf)
            self._constraints.append(self._fit("failure", inputs, np.where(passes, -across, across)[:, None]))

    def objectives(self, inputs: Array) -> Array:
        if isinstance(models := self._objectives, LocalModel):
            warped, rates = models.predict(inputs), models.rates
        else:
            means, sigmas = np.concatenate(
                [model.kriging.predict_with_std(inputs) for model in models], axis=2
            )
            warped, rates = means - self._kappa * sigmas, np.concatenate([model.rates for model in models])
        grown = np.expm1(np.minimum(rates * warped, _LARGEST_EXPONENT))
        return np.asarray(self._lowest + self._ranges * np.divide(grown, rates, out=warped, where=rates != 0))

    def log_feasibility(self, inputs: Array) -> Array:
        total = np.zeros(len(inputs))
        for model in self._constraints:
            total += Gaussian().log_p(*model.kriging.predict_with_std(inputs))
        return total

    def _fit(self, name: str, inputs: Array, values: Array) -> _WarpedKriging:
        """One model of all the columns, each in the most likely of some logarithms that keep its signs."""
        key = name, inputs.shape[1]
        trend = len(inputs) >= _POINTS_PER_TERM * (inputs.shape[1] + 1)
        last, size = self._memory.get(key) or (
            fit_correlation(inputs, values, None, trend, _ITERATIONS),
            0,
        )
        correlation, rates = within_range(last, inputs), candidate_rates(values)
        versions = log_warp(values[:, None], rates).reshape(len(values), -1)
        variances = Kriging(inputs, versions, correlation, trend).variance.reshape(rates.shape)
        jacobians = np.log1p(rates * values[:, None]).sum(axis=0)
        costs = len(values) / 2 * np.log(variances + 1e-300) + jacobians + _TRANSFORM_PENALTY * (rates != 0)
        distinct = 1 + np.count_nonzero(np.diff(np.sort(values, axis=0), axis=0), axis=0)
        costs[1:, distinct < _VALUES_FOR_TRANSFORM] = np.inf
        chosen = rates[costs.argmin(axis=0), np.arange(values.shape[1])]
        warped = log_warp(values, chosen)
        if self._size >= _REFIT_GROWTH * size:
            correlation = fit_correlation(inputs, warped, correlation, trend, _ITERATIONS)
            self._memory[key] = correlation, self._size
        return _WarpedKriging(Kriging(inputs, warped, correlation, trend), chosen)
