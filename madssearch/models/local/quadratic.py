"""Quadratic models of several outputs on one factorisation."""

import numpy as np

from madssearch.core.arrays import Array

# Directions that the points determine less well than this, relative to the best, are left flat.
_LINEAR_CUTOFF = 1e-9
_CURVATURE_CUTOFF = 1e-13


class QuadraticModel:
    """The least-squares quadratics whose Hessians have the least Frobenius norm.

    With few points that is interpolation, and with more than (n + 1)(n + 2)/2 it is regression: Conn and
    Le Digabel, "Use of quadratic models with mesh-adaptive direct search for constrained black box
    optimization". The Hessian is Σ wᵢ uᵢuᵢᵀ over the points uᵢ, so the cost hardly depends on n.
    """

    def __init__(self, points: Array, values: Array) -> None:
        self._centre, self._offset = points[0], values[0]
        self._radius = float(np.abs(points - self._centre).max()) or 1.0
        self._points = (points - self._centre) / self._radius
        values = values - self._offset

        affine = np.column_stack([np.ones(len(points)), self._points])
        left, singular, right = np.linalg.svd(affine)
        rank = np.count_nonzero(singular > _LINEAR_CUTOFF * singular[0])
        # Only what no affine function explains is left to the Hessian.
        unexplained = left[:, rank:]
        kernel = 0.5 * (self._points @ self._points.T) ** 2
        strengths, directions = np.linalg.eigh(unexplained.T @ kernel @ unexplained)
        kept = strengths > _CURVATURE_CUTOFF * kernel.max()
        basis = unexplained @ directions[:, kept]
        self._weights = (basis / strengths[kept]) @ (basis.T @ values)
        remainder = values - kernel @ self._weights
        self._affine = (right[:rank].T / singular[:rank]) @ (left[:, :rank].T @ remainder)

    def predict(self, points: Array) -> Array:
        """A row of outputs for each row of points, or one vector for one point."""
        u = (points - self._centre) / self._radius
        curved = 0.5 * (u @ self._points.T) ** 2 @ self._weights
        values: Array = self._offset + (self._affine[0] + u @ self._affine[1:] + curved)
        return values

    def gradients(self, point: Array) -> Array:
        """One row for each output."""
        products = self._points @ ((point - self._centre) / self._radius)
        slopes: Array = self._affine[1:].T + (self._weights.T * products) @ self._points
        return slopes / self._radius

    def hessian(self, output: int) -> Array:
        hessian: Array = (self._points.T * self._weights[:, output]) @ self._points
        return hessian / self._radius**2

    def warp(self, values: Array) -> Array:
        """Outputs on the scale that the model predicts, which here is their own."""
        return values
