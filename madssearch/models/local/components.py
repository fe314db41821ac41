"""A Gaussian process that is a sum of independent parts, whose variances are learnt from the data.

They follow the fixed point of MacKay, "Bayesian interpolation": a part grows by the ratio of what it explains
to what it was expected to.
"""

import numpy as np

from madssearch.core.arrays import Array
from madssearch.models.cholesky import Cholesky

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
        self.cholesky = Cholesky(matrix, _ROUNDING * len(matrix) * matrix.diagonal() + 1e-300)
        """Of the whole covariance. A part's estimate is its own covariance times `solve(values)`."""

    def updated_variances(self, values: Array) -> Array:
        weights, inverse, features = self.cholesky.solve(values), self.cholesky.inverse(), self._features
        in_kernels = (self._kernels.reshape(-1, len(weights)) @ weights).reshape(-1, len(weights)) @ weights
        seen = np.append(in_kernels, (features @ weights) ** 2)
        expected = np.append(self._kernels @ inverse.ravel(), ((features @ inverse) * features).sum(axis=1))
        seen, expected = (np.abs(self._variances * sums) + _INERTIA for sums in (seen, expected))
        return self._variances * np.clip(seen / expected, _LEAST_GROWTH, _MOST_GROWTH)
