"""A quadratic stand-in for a model whose predictions are dear one at a time, and cheap in a batch."""

from collections.abc import Callable

import numpy as np

from madssearch.core.arrays import Array


class TaylorModel:
    """The second-order expansion about the origin of a function of rows, by central differences."""

    def __init__(self, function: Callable[[Array], Array], n: int, step: float, coupled: bool = True) -> None:
        """Unless `coupled`, the Hessians are diagonal, which takes 2n + 1 points and not n² + n + 1."""
        axes, (first, second) = step * np.eye(n), np.triu_indices(n if coupled else 0, 1)
        steps = np.vstack([axes, axes[first] + axes[second]])
        values = function(np.vstack([np.zeros(n), steps, -steps]))
        self._origin = values[0]
        ahead, behind = np.split(values[1:] - values[0], 2)
        self.slopes: Array = (ahead - behind)[:n].T / (2 * step)
        bends = (ahead + behind).T / step**2
        self.hessians: Array = bends[:, :n, None] * np.eye(n)
        mixed = (bends[:, n:] - bends[:, first] - bends[:, second]) / 2
        self.hessians[:, first, second] = self.hessians[:, second, first] = mixed

    def predict(self, points: Array) -> Array:
        """A row of outputs for each row of points, or one vector for one point."""
        curved = np.einsum("k...i,...i->...k", points @ self.hessians, points)
        values: Array = self._origin + points @ self.slopes.T + 0.5 * curved
        return values

    def gradients(self, point: Array) -> Array:
        return self.slopes + self.hessians @ point

    def hessian(self, output: int) -> Array:
        return np.array(self.hessians[output])

    def warp(self, values: Array) -> Array:
        """Outputs on the scale that the model predicts, which here is their own."""
        return values
