"""Logarithmic transforms of an output, and the choice among them by likelihood.

The transform with the rate a is log(1 + a y) / a. It keeps the order of the values, their signs, and the
slope at 0, so a constraint keeps its boundary. It is a shifted logarithm of Box and Cox, "An analysis of
transformations".
"""

from collections.abc import Sequence

import numpy as np

from madssearch.core.arrays import Array

# How far beyond the extreme value a transform has its pole, in typical values.
_POLE_DISTANCES = np.array([0.03, 0.3, 2.0])
# A solver may probe far outside the data, where an exponential would overflow.
LARGEST_EXPONENT = 30.0


class Warps:
    """Candidate transforms of `values`, which are one output, or have a column for each."""

    def __init__(self, values: Array, rates: Array, penalty: float) -> None:
        """`rates` has a row for each candidate. Any but the identity costs `penalty` in log-likelihood."""
        self.rates, self._penalties = rates, penalty * (rates != 0)
        self.values = log_warp(values[:, None], rates)
        """By point, candidate and output."""
        self._log_jacobians = np.log1p(rates * values[:, None]).mean(axis=0)

    def costs(self, variances: Array, count: int) -> Array:
        """Each candidate's negative log-likelihood, from the variance of its `count` whitened residuals.

        The Jacobian keeps a transform from winning by merely shrinking the values.
        """
        return np.asarray(count * (0.5 * np.log(variances + 1e-300) + self._log_jacobians) + self._penalties)


def candidate_rates(values: Array, preferred: Sequence[float] | Array = ()) -> Array:
    """No transform, then those that compress high values, then those that compress low ones.

    For one output, those of the `preferred` rates that are defined at all of its values come before these.
    """
    sizes = np.sort(np.abs(values), axis=0)
    gaps = np.multiply.outer(_POLE_DISTANCES, np.maximum(sizes[len(sizes) // 2], 1e-9 * sizes[-1] + 1e-100))
    high = 1 / (gaps - np.minimum(values.min(axis=0), 0))
    low = -1 / (gaps + np.maximum(values.max(axis=0), 0))
    defined = [rate for rate in preferred if (rate * values > -1 + 1e-6).all()]
    return np.array([*defined, np.zeros(values.shape[1:]), *high, *low])


def log_warp(values: Array, rates: Array) -> Array:
    if not rates.any():
        return values + rates
    warped = np.log1p(np.maximum(rates * values, -1 + 1e-12)) / np.where(rates == 0, 1.0, rates)
    return np.where(rates == 0, values, warped)


def unwarp(warped: Array, rates: Array) -> Array:
    """The inverse of `log_warp`. Of a variable's logarithm, it is Box and Cox's power of that variable."""
    if not rates.any():
        return warped
    rates = np.where(np.abs(rates) < 1e-30, 1e-30, rates)
    return np.asarray(np.expm1(np.minimum(rates * warped, LARGEST_EXPONENT)) / rates)
