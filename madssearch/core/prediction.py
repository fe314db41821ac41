"""What a surrogate with an uncertainty predicts at a batch of points."""

from collections.abc import Callable
from functools import cached_property

from madssearch.core.arrays import Array


class Prediction:
    """The means of f and of the constraints `c`. Their σ are dear, so each is computed only if it is read."""

    def __init__(self, mean: Array, sigma_f: Callable[[], Array], sigma_c: Callable[[], Array]) -> None:
        self.mean, self.f, self.c = mean, mean[:, 0], mean[:, 1:]
        self._sigma_f, self._sigma_c = sigma_f, sigma_c

    @cached_property
    def sigma_f(self) -> Array:
        return self._sigma_f()

    @cached_property
    def sigma_c(self) -> Array:
        return self._sigma_c()

    def with_sigma_times(self, factors: Array) -> "Prediction":
        return Prediction(self.mean, lambda: self.sigma_f * factors, lambda: self.sigma_c * factors[:, None])
