"""The surrogate of a front: lower confidence bounds on the objectives, and the probability of feasibility."""

import numpy as np
from scipy.spatial.distance import cdist

from madssearch.core.arrays import Array, Indices
from madssearch.models.kriging import Correlation, Kriging, KrigingFitter
from madssearch.models.local.reml import LocalModel
from madssearch.models.warping import candidate_rates, unwarp
from madssearch.problem.outputs import pass_fail
from madssearch.strategies.pareto.known_front import KnownFront
from madssearch.subproblems.criteria import Gaussian

# A correlation is fitted again when the history has grown by this share.
_REFIT_SHARE = 0.5
# A linear trend needs this many points for each of its terms.
_POINTS_PER_TERM = 3

Memory = dict[tuple[str, int], KrigingFitter]
"""By the name of the outputs and the number of inputs."""


class FrontSurrogate:
    """Objectives are taken `kappa` standard deviations below kriging's prediction.

    With κ = 0 they come from the trust region's own models, which are far more exact where they are smooth.
    """

    def __init__(self, front: KnownFront, rows: Indices, inputs: Array, kappa: float, memory: Memory) -> None:
        """`inputs` are those of the training `rows`, of which one at least has not failed."""
        history = front.history
        self._kappa, self._memory, self._size = kappa, memory, len(history)
        works = ~history.failed[rows]
        x, f, c = inputs[works], history.objectives[rows[works]], history.inequalities[rows[works]]
        self._lowest, self._ranges = f.min(axis=0), np.where(np.ptp(f, axis=0) > 0, np.ptp(f, axis=0), 1.0)
        shares = (f - self._lowest) / self._ranges
        self._objectives = (
            [self._fit(f"f{j}", x, values[:, None]) for j, values in enumerate(shares.T)]
            if kappa
            else LocalModel(x, shares)
        )
        flags, passes = pass_fail(c, front.view.problem.unrelaxable), works.copy()
        passes[works] = (c[:, flags] <= 0).all(axis=1)
        # The constraints share a correlation, so that many cost little more than one.
        broken = c[:, (c > 0).any(axis=0) & ~flags]
        self._constraints = [self._fit("c", x, broken / broken.max(axis=0))] if broken.size else []
        if passes.any() and not passes.all():
            # The distance to the other kind of point has a slope across the boundary, where ±1 would jump.
            across = cdist(inputs, inputs).min(axis=1, where=passes[:, None] != passes, initial=np.inf)
            self._constraints.append(self._fit("failure", inputs, np.where(passes, -across, across)[:, None]))

    def objectives(self, inputs: Array) -> Array:
        if isinstance(models := self._objectives, LocalModel):
            warped, rates = models.predict(inputs), models.rates
        else:
            means, sigmas = np.concatenate([model.predict_with_std(inputs) for model, _ in models], axis=2)
            warped, rates = means - self._kappa * sigmas, np.concatenate([rates for _, rates in models])
        return np.asarray(self._lowest + self._ranges * unwarp(warped, rates))

    def log_feasibility(self, inputs: Array) -> Array:
        logs = (Gaussian().log_p(*model.predict_with_std(inputs)) for model, _ in self._constraints)
        return sum(logs, np.zeros(len(inputs)))

    def _fit(self, name: str, inputs: Array, values: Array) -> tuple[Kriging, Array]:
        """One model of all the columns, each under its most likely transform, and the rates of those."""
        trend = len(inputs) >= _POINTS_PER_TERM * (inputs.shape[1] + 1)
        if (key := (name, inputs.shape[1])) not in self._memory:
            self._memory[key] = KrigingFitter(Correlation.first(inputs).fitted(inputs, values, trend))
        warped, rates = self._memory[key].warp(inputs, values, candidate_rates(values), trend)
        return self._memory[key].fit(inputs, warped, self._size, _REFIT_SHARE * self._size, trend), rates
