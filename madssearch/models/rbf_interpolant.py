"""Interpolation by radial basis functions with a linear tail.

Equation (6) of Vu, D'Ambrosio, Hamadi and Liberti, "Surrogate-based methods for black-box optimization".
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from madssearch.core.arrays import Array

# Relative to the largest kernel value. It makes the system regular even when points coincide.
_LEAST_RIDGE = 1e-14
# The tail leaves out a direction in which the points spread less than this, relative to the widest.
_FLAT_SPREAD = 1e-9
# The multiquadric and the Gaussian are this many typical spacings wide: accurate, yet well conditioned.
_WIDTH_IN_SPACINGS = 6.0
# A lower bound is imposed at up to this many points, until all but this share of the deepest dip is gone.
_MOST_SUPPORTS, _DIP_LEFT = 20, 1e-3


KERNELS: dict[str, Callable[[Array], Array]] = {
    "cubic": lambda r: r * r * r,
    "linear": lambda r: -r,
    "thin-plate": lambda r: r * r * np.log(r + 1e-100),
    "multiquadric": lambda r: -np.sqrt(1 + r * r),
    "gaussian": lambda r: np.exp(-r * r),
}
"""φ(r), signed so that it is conditionally positive definite."""


class RBFInterpolant:
    """Interpolates every column of `values`, with shape (points, outputs), on one factorisation.

    Any points will do: one, repeated ones, or ones in a plane.
    """

    def __init__(self, points: Array, values: Array, kernel: str = "cubic") -> None:
        self.points, self.values, self._kernel = points, values, KERNELS[kernel]
        count = len(points)
        self._centre = points.mean(axis=0)
        _, spreads, axes = np.linalg.svd(points - self._centre, full_matrices=False)
        spanned = spreads > _FLAT_SPREAD * spreads[0] + np.spacing(np.abs(points).max()) * count
        self._tail_axes = axes[spanned].T / spreads[spanned]
        radius = float(np.linalg.norm(spreads)) / count**0.5 if spanned.any() else 1.0
        self.width: float = _WIDTH_IN_SPACINGS * radius * count ** (-1 / max(int(spanned.sum()), 1))
        """The length that counts as r = 1."""

        columns = self._basis(points)
        system = np.zeros((columns.shape[1],) * 2)
        system[:count], system[count:, :count] = columns, columns[:, count:].T
        size = np.abs(columns[:, :count]).max() or 1.0
        system[np.diag_indices(count)] += _LEAST_RIDGE * size
        # The system is symmetric, and its transpose is in LAPACK's order.
        self._lu, self._pivots, _ = lapack.dgetrf(system.T, overwrite_a=True)
        self._offset = values.mean(axis=0)
        right = np.zeros((len(system), values.shape[1]))
        right[:count] = values - self._offset
        self._weights = self._solve(right)

    def predict(self, points: Array) -> Array:
        """A row of outputs for each point."""
        count = len(self.points)
        radial = self._kernel(cdist(points, self.points) / self.width) @ self._weights[:count]
        predictions: Array = radial + self._tail(points) @ self._weights[count:] + self._offset
        return predictions

    def predict_above(self, points: Array, bound: float) -> Array:
        """The first output of the least bumpy interpolant that is at least `bound` at these points.

        Cassioli and Schoen's method, from section 3.2 of Vu et al.: the lowest point joins the supports,
        and a convex quadratic program lifts the interpolant there. This solves its dual, min ½ μᵀCμ - μᵀd
        over μ ≥ 0, for the dips d and the kernel C that is left once the data are interpolated.
        """
        plain = lifted = self.predict(points)[:, 0]
        if plain.min() >= bound:
            return plain
        basis = self._basis(points)
        supports, columns = list[int](), np.empty((len(points), 0))
        while len(supports) < _MOST_SUPPORTS and bound - lifted.min() > _DIP_LEFT * (bound - plain.min()):
            supports.append(lowest := int(lifted.argmin()))
            radial = self._kernel(cdist(points, points[[lowest]])[:, 0] / self.width)
            explained = basis @ self._solve(basis[lowest])
            columns = np.column_stack([columns, radial - explained])
            squares, axes = np.linalg.eigh(columns[supports])
            if squares[0] <= _FLAT_SPREAD * abs(squares[-1]):
                # The data or the other supports leave the interpolant no freedom at this point.
                break
            roots = np.sqrt(squares)
            lifted = plain + columns @ nnls((axes * roots).T, (bound - plain[supports]) @ axes / roots)[0]
        return np.maximum(lifted, bound)

    def leave_one_out(self) -> Array:
        """The prediction at each training point from all the others, by Rippa's formula.

        A point without which the tail is undetermined gets the mean of all values.
        """
        count = len(self.points)
        tail = self._tail(self.points)
        needed = (tail[:, 1:] ** 2).sum(axis=1) + 1 / count > 1 - _FLAT_SPREAD
        diagonal = self._solve(np.eye(len(self._lu))).diagonal()[:count]
        needed |= diagonal == 0
        residuals = self._weights[:count] / np.where(needed, 1.0, diagonal)[:, None]
        return np.where(needed[:, None], self._offset, self.values - residuals)

    def squared_power(self, points: Array) -> Array:
        """The squared power function, 1 / |μ| in Gutmann's bumpiness: 0 at the data, growing away from it."""
        basis = self._basis(points)
        solved = self._solve(basis.T)
        power: Array = np.maximum(self._kernel(np.zeros(1)) - np.einsum("ij,ji->i", basis, solved), 0)
        return power

    def _solve(self, right: Array) -> Array:
        return np.asarray(lapack.dgetrs(self._lu, self._pivots, right)[0])

    def _tail(self, points: Array) -> Array:
        return np.column_stack([np.ones(len(points)), (points - self._centre) @ self._tail_axes])

    def _basis(self, points: Array) -> Array:
        return np.hstack([self._kernel(cdist(points, self.points) / self.width), self._tail(points)])
