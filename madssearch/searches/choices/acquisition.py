"""The acquisition function over numbers and labels: expected improvement times probability of feasibility."""

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.models.kriging import Kriging, KrigingFitter
from madssearch.models.mixed_covariance import MixedCovariance
from madssearch.models.warping import candidate_rates
from madssearch.problem.outputs import pass_fail
from madssearch.searches.view import ScaledView
from madssearch.subproblems.criteria import Gaussian

# Each constraint costs a model. Beyond this many, those that are broken least often share one.
_MOST_CONSTRAINTS = 8
# The parameters of a model are fitted again when the history has grown by this share.
_REFIT_SHARE = 0.15


class MixedAcquisition:
    """Points are rows of numbers and then labels, as `MixedCovariance` takes them."""

    def __init__(
        self,
        view: ScaledView,
        rows: Indices,
        points: Array,
        prior: MixedCovariance,
        fitters: dict[str, KrigingFitter],
    ) -> None:
        """`points` are those of the training `rows`, of which one at least has not failed."""
        history, best = view.history, view.ranking.best
        works, size = ~history.failed[rows], len(history)

        def fit(name: str, x: Array, values: Array, poles: list[float]) -> Kriging:
            fitter = fitters.setdefault(name, KrigingFitter(prior))
            rates = candidate_rates(values, [-1 / pole for pole in poles if pole])
            warped = fitter.warp(x, values[:, None], rates[:, None])[0]
            return fitter.fit(x, warped / (np.abs(warped).max() or 1.0), size, _REFIT_SHARE * size)

        self._objective = None
        if history.maxcv[best] == 0:
            # A cost is often a product, so its own 0 is a likely pole of the transform.
            f_min = history.f[best]
            self._objective = fit("f", points[works], history.f[rows[works]] - f_min, [-f_min])
        # So are ±1 for a constraint that compares a ratio with 1.
        broken = _broken(view, rows[works])
        self._constraints = [fit(name, points[works], c, [-1.0, 1.0]) for name, c in broken.items()]
        if not works.all():
            self._constraints.append(fit("failure", points, np.where(works, -1.0, 1.0), []))

    def log_value(self, points: Array, kappa: float = 1.0) -> Array:
        """log EI·P, or log P while no point is feasible. `kappa` multiplies σ of f."""
        criteria, total = Gaussian(), np.zeros(len(points))
        if self._objective is not None:
            mean, sigma = self._objective.predict_with_std(points)
            total += criteria.log_ei(-mean, kappa * sigma)[:, 0]
        for model in self._constraints:
            total += criteria.log_p(*model.predict_with_std(points))
        return total


def _broken(view: ScaledView, rows: Indices) -> dict[str, Array]:
    """By name, the values of the constraints that some of the rows break."""
    c = view.history.inequalities[rows]
    c = np.where(pass_fail(c, view.problem.unrelaxable), np.where(c > 0, 1.0, -1.0), c)
    counts = (c > 0).sum(axis=0)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    own, rest = np.split(order, [_MOST_CONSTRAINTS])
    columns = {f"c{column}": c[:, column] for column in own}
    return {**columns, "rest": (c / view.ranking.scale)[:, rest].max(axis=1)} if rest.size else columns
