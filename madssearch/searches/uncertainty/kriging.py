"""The search on kriging models, with the true Gaussian EI, PI and P."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from madssearch.core.arrays import Array
from madssearch.engine.protocol import SearchState
from madssearch.models.kriging import Correlation, Kriging, fit_correlation, within_range
from madssearch.searches.uncertainty.search import UncertaintySearch
from madssearch.searches.uncertainty.surrogate import Fitter, TrainingSet
from madssearch.subproblems.criteria import Gaussian

# The likelihood is maximised again once this share of the training set may be new, or this many points.
_REFIT_SHARE, _REFIT_POINTS = 0.25, 5
# It starts from the last optimum, so a few iterations keep up with it.
_REFIT_ITERATIONS = 8


@dataclass(frozen=True)
class KrigingSearch(UncertaintySearch):
    """Anisotropic kriging models, with their standard error as the uncertainty.

    formulation: the subproblem, "SP1" to "SP8".
    lam: its weight λ on exploration. SP4 and SP8 have none.
    as_published: run Algorithm 3 of Audet, Le Digabel and Saltet (2021), with no addition.
    """

    name: ClassVar[str] = "kriging"

    def _fitter(self, state: SearchState) -> Fitter:
        known = _Correlations()
        return lambda sample: _Models(known.fit(sample, len(state.history)))

    def _criteria(self) -> Gaussian:
        return Gaussian()


@dataclass
class _Correlations:
    """The objective's correlation, and one that the constraints share so that they cost one fit."""

    latest: dict[int, Correlation] = field(default_factory=dict)
    refit_at: float = 0

    def fit(self, sample: TrainingSet, evaluations: int) -> list[Kriging]:
        x, (count, n) = sample.x, sample.x.shape
        # A linear trend makes linear outputs exact, once there are points to spare for the rest.
        linear = count > n + 2
        is_due = evaluations >= self.refit_at
        if is_due:
            self.refit_at = evaluations + max(_REFIT_SHARE * count, min(count, _REFIT_POINTS))
        models = []
        for group, y in enumerate(part for part in (sample.y[:, :1], sample.y[:, 1:]) if part.size):
            start = self.latest.get(group)
            if is_due or start is None:
                self.latest[group] = fit_correlation(x, y, start, linear, _REFIT_ITERATIONS)
            models.append(Kriging(x, y, within_range(self.latest[group], x), linear))
        return models


class _Models:
    def __init__(self, models: list[Kriging]) -> None:
        self._models = models
        self._shift: Array | float = 0.0

    def at(self, points: Array) -> "_Estimate":
        return _Estimate(self._models, points, self._mean(points) + self._shift)

    def anchor(self, point: Array, outputs: Array) -> None:
        self._shift = outputs - self._mean(point[None])

    def _mean(self, points: Array) -> Array:
        return np.concatenate([model.predict(points) for model in self._models], axis=1)


class _Estimate:
    def __init__(self, models: list[Kriging], points: Array, mean: Array) -> None:
        self._models, self._points = models, points
        self.f, self.c = mean[:, 0], mean[:, 1:]

    @cached_property
    def sigma_f(self) -> Array:
        return self._models[0].std(self._points)[:, 0]

    @cached_property
    def sigma_c(self) -> Array:
        return self._models[1].std(self._points) if self.c.size else self.c
