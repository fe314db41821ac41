"""Kriging of one output over numbers and labels. Two labels are equal or they are not, and that is all.

The covariance is a sum, whose terms the likelihood weighs: a Matérn 5/2 shape that all choices share, one for
each label, one for each choice, which is the more like another's the more labels they share, and a level and
a slope for each label.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from madssearch.core.arrays import Array

# The typical value of each parameter, and the standard deviation of its logarithm. A first fit has a few
# points for each label, and would take any extreme that suits them.
_ROUGHNESS, _UNLIKENESS, _LEVEL = (1.0, 1.5), (0.5, 1.5), (0.3, 2.0)
_SHARED_SHAPE, _LABEL_SHAPE, _SHARED_SLOPE, _LABEL_SLOPE = (1.0, 2.0), (0.3, 2.0), (1.0, 2.0), (0.3, 2.0)
_NUGGET = (1e-5, 3.0)
# No parameter strays further than this many standard deviations, which keeps the matrix definite.
_MOST_DEVIATIONS = 3.5
# The variance of the overall level, which is as good as free.
_CONSTANT = 10.0
_ITERATIONS = 12


@dataclass(frozen=True, eq=False)
class Pairs:
    """Each of some points beside each of the training points. Numbers lie within about ±0.5."""

    numbers: Array
    others: Array
    same: Array
    """1 where the labels are equal: a matrix for each categorical variable."""

    @classmethod
    def of(cls, numbers: Array, labels: Array, others: Array, other_labels: Array) -> "Pairs":
        return cls(numbers, others, (labels.T[:, :, None] == other_labels.T[:, None, :]).astype(float))


def prior(numbers: int, labels: int) -> Array:
    """A row of typical logarithms of the parameters, and one of their standard deviations."""
    rows = [_ROUGHNESS] * numbers + [_UNLIKENESS] * labels + [_LEVEL] * labels
    typical, deviations = np.array(
        [*rows, _SHARED_SHAPE, _LABEL_SHAPE, _SHARED_SLOPE, _LABEL_SLOPE, _NUGGET]
    ).T
    return np.array([np.log(typical), deviations])


class _Covariance:
    def __init__(self, logs: Array, pairs: Pairs) -> None:
        n, k = pairs.numbers.shape[1], len(pairs.same)
        self._pairs = pairs
        self._roughness, self._unlikeness, self._levels, self._weights = np.split(
            np.exp(logs), [n, n + k, n + 2 * k]
        )
        shared, own, shared_slope, own_slope, self.nugget = self._weights
        stretch = np.sqrt(5 * self._roughness)
        self._distance = cdist(pairs.numbers * stretch, pairs.others * stretch)
        self._decay = np.exp(-self._distance)
        self._matern = (1 + self._distance + self._distance**2 / 3) * self._decay
        mixes = np.array([self._unlikeness, self._levels, np.full(k, 1 / k)])
        alike, levels, self._share = np.tensordot(mixes, pairs.same, 1)
        self._likeness = np.exp(alike - self._unlikeness.sum())
        self._shapes = self._likeness + shared + own * self._share
        self._products = pairs.numbers @ pairs.others.T
        slopes = (shared_slope + own_slope * self._share) * self._products
        self.matrix: Array = self._matern * self._shapes + slopes + levels + _CONSTANT

    @property
    def variances(self) -> Array:
        shared, own, shared_slope, own_slope, _ = self._weights
        slopes = (shared_slope + own_slope) * (self._pairs.numbers**2).sum(axis=1)
        return np.asarray(1 + shared + own + self._levels.sum() + _CONSTANT + slopes)

    def gradient(self, weights: Array) -> Array:
        """Of Σ weights · (matrix + nugget I) in the logarithms, for symmetric weights on training pairs."""
        x, same = self._pairs.numbers, self._pairs.same
        radial = weights * self._shapes * (1 + self._distance) * self._decay
        squares = 2 * (radial.sum(axis=1) @ x**2 - (x * (radial @ x)).sum(axis=0))
        shaped, sloped = weights * self._matern, weights * self._products
        alike = shaped * self._likeness
        sums = [shaped.sum(), np.vdot(shaped, self._share), sloped.sum(), np.vdot(sloped, self._share)]
        return np.concatenate(
            [
                -5 / 6 * self._roughness * squares,
                self._unlikeness * (np.tensordot(same, alike) - alike.sum()),
                self._levels * np.tensordot(same, weights),
                self._weights * [*sums, weights.trace()],
            ]
        )


class MixedKriging:
    def __init__(self, training: Pairs, values: Array, logs: Array) -> None:
        """Each column of `values` is a version of the output, such as a transform of it."""
        self._logs, self._covariance = logs, _Covariance(logs, training)
        matrix = self._covariance.matrix + self._covariance.nugget * np.eye(len(values))
        self._whiten = lapack.dtrtri(lapack.dpotrf(matrix, lower=True)[0], lower=True)[0]
        self._mean = values.mean(axis=0)
        self._whitened = self._whiten @ (values - self._mean)
        self._variance = np.maximum((self._whitened**2).mean(axis=0), 1e-200)
        self.cost: Array = len(values) / 2 * np.log(self._variance) - np.log(self._whiten.diagonal()).sum()
        """The negative log-likelihood of each column, less a constant."""

    def predict(self, pairs: Pairs) -> tuple[Array, Array]:
        """The mean and the standard deviation of the first column."""
        covariance = _Covariance(self._logs, pairs)
        whitened = covariance.matrix @ self._whiten.T
        unexplained = np.maximum(covariance.variances - np.einsum("ij,ij->i", whitened, whitened), 1e-12)
        return self._mean[0] + whitened @ self._whitened[:, 0], np.sqrt(self._variance[0] * unexplained)

    def gradient(self) -> Array:
        """Of the first column's cost."""
        weights = self._whiten.T @ self._whitened[:, 0]
        inverse = self._whiten.T @ self._whiten
        return self._covariance.gradient((inverse - np.outer(weights, weights / self._variance[0])) / 2)


def fit_parameters(training: Pairs, values: Array, start: Array) -> Array:
    """The logarithms that are most probable, given one column of values and the `prior`."""
    typical, deviations = prior(training.numbers.shape[1], len(training.same))

    def cost(standard: Array) -> tuple[float, Array]:
        model = MixedKriging(training, values, typical + deviations * standard)
        return float(model.cost[0] + standard @ standard / 2), deviations * model.gradient() + standard

    result = minimize(
        cost,
        (start - typical) / deviations,
        jac=True,
        method="L-BFGS-B",
        bounds=[(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)] * start.size,
        options={"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "maxls": 5},
    )
    return np.asarray(typical + deviations * result.x)
