"""The probability of feasibility P, that of improvement PI, and the expected improvement EI.

All are logarithms, so that they still rank points where the values themselves underflow. `gain` is
the best known f less the prediction. `c` and its `sigma` have one column a constraint.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import erfcx, log_expit, log_ndtr, ndtr

from madssearch.core.arrays import Array

# Stands in for σ = 0. Any value over it, squared, is still a double.
SMALLEST_SIGMA = 1e-100
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
# Below -_FAR_TAIL, 1 - |t| Φ(t) / φ(t) loses its digits to cancellation, and its series is exact.
_FAR_TAIL = 1e3
# Trees can all agree and be wrong.
_LEAST_CHANCE = 0.05


class Criteria(Protocol):
    """What a model's prediction and uncertainty are taken to mean."""

    def log_p(self, c: Array, sigma: Array) -> Array: ...
    def log_pi(self, gain: Array, sigma: Array) -> Array: ...
    def log_ei(self, gain: Array, sigma: Array) -> Array: ...


class Gaussian:
    """The exact criteria for independent normal predictions, such as kriging's."""

    def log_p(self, c: Array, sigma: Array) -> Array:
        """log Π Φ(-c / σ)."""
        total: Array = log_ndtr(_ratio(-c, sigma)).sum(axis=-1)
        return total

    def log_pi(self, gain: Array, sigma: Array) -> Array:
        """log Φ(t), with t = gain / σ."""
        value: Array = log_ndtr(_ratio(gain, sigma))
        return value

    def log_ei(self, gain: Array, sigma: Array) -> Array:
        """log σ (t Φ(t) + φ(t)): equation 15 of Jones, Schonlau and Welch (1998)."""
        t = _ratio(gain, sigma)
        high, low = np.maximum(t, -1.0), np.maximum(-t, 1.0)
        body = np.log(high * ndtr(high) + np.exp(-0.5 * high**2 - _LOG_ROOT_TWO_PI))
        mills = np.sqrt(np.pi / 2) * erfcx(low / np.sqrt(2))
        over_density = np.where(low < _FAR_TAIL, 1 - low * mills, (1 - 3 / low**2) / low**2)
        tail = np.log(over_density) - 0.5 * low**2 - _LOG_ROOT_TWO_PI
        value: Array = log_sigma(sigma) + np.where(t > -1, body, tail)
        return value


class ForestCriteria(Gaussian):
    """For a forest, whose `c` is the share of trees that predict a constraint broken."""

    def log_p(self, c: Array, sigma: Array) -> Array:
        total: Array = np.log1p(-(1 - _LEAST_CHANCE) * c).sum(axis=-1)
        return total


@dataclass(frozen=True)
class Sigmoid:
    """The substitutes of Audet, Le Digabel and Saltet (2021), section 3.3, with their slopes λ."""

    p_slope: float
    pi_slope: float

    def log_p(self, c: Array, sigma: Array) -> Array:
        """log Π sigm(-λ c / σ)."""
        total: Array = log_expit(self.p_slope * _ratio(-c, sigma)).sum(axis=-1)
        return total

    def log_pi(self, gain: Array, sigma: Array) -> Array:
        """log sigm(λ t), with t = gain / σ."""
        value: Array = log_expit(self.pi_slope * _ratio(gain, sigma))
        return value

    def log_ei(self, gain: Array, sigma: Array) -> Array:
        """log σ (t sigm(t) + exp(-t² / 2)). That is negative below t ≈ -1.6, where it counts as nothing."""
        t = _ratio(gain, sigma)
        shape = t * np.exp(log_expit(t)) + np.exp(-0.5 * t**2)
        value: Array = log_sigma(sigma) + np.log(np.maximum(shape, SMALLEST_SIGMA))
        return value


def log_sigma(sigma: Array) -> Array:
    return np.log(np.maximum(sigma, SMALLEST_SIGMA))


def _ratio(value: Array, sigma: Array) -> Array:
    ratio: Array = value / np.maximum(sigma, SMALLEST_SIGMA)
    return ratio
