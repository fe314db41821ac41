"""A Gaussian process that is a sum of independent parts, whose variances are learnt from the data.

They follow the fixed point of MacKay, "Bayesian interpolation": a part grows by the ratio of what it explains
to what it was expected to.
"""

import numpy as np
from scipy.linalg import lapack

from madssearch.core.arrays import Array

# Where the data say less of a part than this share of one point, it keeps its variance.
_INERTIA = 0.1
# A part that is needed must come at once. One that is not may fade slowly, as it does little harm.
_LEAST_GROWTH, _MOST_GROWTH = 0.03, 1e3
_ROUNDING = 1e-13


class Components:
    """Each of the `kernels` is a covariance matrix, and each row of `features` one shape of unknown size."""

    def __init__(self, kernels: Array, features: Array, variances: Array) -> None:
        """`variances` has the kernels' and then the features'."""
        self._kernels, self._features = kernels.reshape(len(kernels), -1), features
        self._variances = variances
        matrix = (variances[: len(kernels)] @ self._kernels).reshape(kernels.shape[1:])
        matrix += (features.T * variances[len(kernels) :]) @ features
        # Near and far points differ by orders of magnitude.
        self._scale = 1 / np.sqrt(matrix.diagonal() + 1e-300)
        matrix *= self._scale
        matrix *= self._scale[:, None]
        matrix.flat[:: len(matrix) + 1] += _ROUNDING * len(matrix)
        self._factor, self._singular = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)

    def weights(self, values: Array) -> Array:
        """The values over their covariance. A part's estimate is its own covariance times these."""
        if self._singular:
            return np.zeros_like(values)
        weights: Array = self._scale * lapack.dpotrs(self._factor, self._scale * values, lower=True)[0]
        return weights

    def misfits(self, columns: Array) -> Array:
        """The sum of squares of each column of values, once they are made independent with variance 1."""
        if self._singular:
            return np.full(columns.shape[1], np.inf)
        whitened = lapack.dtrtrs(self._factor, columns * self._scale[:, None], lower=True)[0]
        squares: Array = (whitened**2).sum(axis=0) + 1e-300
        return squares

    def updated_variances(self, values: Array) -> Array:
        if self._singular:
            return self._variances
        weights, features = self.weights(values), self._features
        # The kernels are symmetric, so twice one triangle stands for the whole inverse.
        inverse = lapack.dpotri(self._factor, lower=True)[0].T * (2 * self._scale)
        inverse *= self._scale[:, None]
        inverse.flat[:: len(inverse) + 1] /= 2
        in_kernels = (self._kernels.reshape(-1, len(weights)) @ weights).reshape(-1, len(weights)) @ weights
        seen = np.append(in_kernels, (features @ weights) ** 2)
        expected = np.append(self._kernels @ inverse.ravel(), ((features @ inverse) * features).sum(axis=1))
        seen, expected = (np.abs(self._variances * sums) + _INERTIA for sums in (seen, expected))
        variances: Array = self._variances * np.clip(seen / expected, _LEAST_GROWTH, _MOST_GROWTH)
        return variances
