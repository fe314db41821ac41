"""A quadratic stand-in for a model whose predictions are dear one at a time, and cheap in a batch."""

from collections.abc import Callable

import numpy as np

from madssearch.core.arrays import Array


class TaylorModel:
    """The second-order expansion about the origin of a function of rows, by differences of length `step`."""

    def __init__(self, function: Callable[[Array], Array], n: int, step: float) -> None:
        axes, (first, second) = step * np.eye(n), np.triu_indices(n, 1)
        values = function(np.vstack([np.zeros(n), axes, -axes, axes[first] + axes[second]]))
        self._origin = values[0]
        ahead, behind, across = np.split(values[1:] - values[0], [n, 2 * n])
        self._slopes = (ahead - behind).T / (2 * step)
        self._hessians = np.empty((values.shape[1], n, n))
        self._hessians[:, range(n), range(n)] = (ahead + behind).T / step**2
        mixed = (across - ahead[first] - ahead[second]).T / step**2
        self._hessians[:, first, second] = self._hessians[:, second, first] = mixed

    def predict(self, points: Array) -> Array:
        """A row of outputs for each row of points, or one vector for one point."""
        curved = np.einsum("k...i,...i->...k", points @ self._hessians, points)
        values: Array = self._origin + points @ self._slopes.T + 0.5 * curved
        return values

    def gradients(self, point: Array) -> Array:
        slopes: Array = self._slopes + self._hessians @ point
        return slopes

    def hessian(self, output: int) -> Array:
        return np.array(self._hessians[output])

    def warp(self, values: Array) -> Array:
        """Outputs on the scale that the model predicts, which here is their own."""
        return values
