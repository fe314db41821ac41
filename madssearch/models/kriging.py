"""Anisotropic kriging with a nugget, fitted by maximum likelihood.

Formulas follow Jones, Schonlau and Welch (1998), Efficient Global Optimization of Expensive
Black-Box Functions, with an optional linear trend in place of their constant.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from madssearch.core.arrays import Array

# The least nugget that lets repeated points through a Cholesky factorisation, and one above which
# the model is mostly noise.
NUGGET_RANGE = (1e-10, 1e-1)
# Lengths in units of the points' extent. Beyond these the likelihood is flat.
LENGTH_RANGE = (0.02, 30.0)
_FIRST_LENGTH = 0.7
_FIRST_NUGGET = 1e-6
# What is left of an output or a trend column below this share of its size is rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Correlation:
    """R(x, y) = exp(-½ Σ ((x - y) / lengths)²), plus `nugget` between a training point and itself."""

    lengths: Array
    nugget: float = NUGGET_RANGE[0]

    def between(self, a: Array, b: Array) -> Array:
        squared: Array = cdist(a / self.lengths, b / self.lengths, "sqeuclidean")
        return np.exp(-0.5 * squared)


class Kriging:
    """A model of every column of `y` (p × k) over the rows of `x`, on one factorisation.

    The columns share the correlation. Each has its own trend and process variance.
    """

    def __init__(self, x: Array, y: Array, correlation: Correlation, linear_trend: bool = False) -> None:
        self.correlation = correlation
        self._centre, self._extent = x.mean(axis=0), _extent(x)
        self._x = x - self._centre
        self._y = y
        self._linear_trend = linear_trend
        self._offset = y.mean(axis=0)
        self._matrix = correlation.between(self._x, self._x)
        self._whiten = _inverse_factor(self._matrix, correlation.nugget)

        # A truncated SVD, because collinear points leave some trend coefficients undetermined.
        left, values, right = np.linalg.svd(self._whiten @ self._trend(self._x), full_matrices=False)
        kept = values > _ROUNDING * values[0]
        self._trend_basis = left[:, kept]
        self._trend_map = right[kept].T / values[kept]

        whitened = self._whiten @ (y - self._offset)
        along_trend = self._trend_basis.T @ whitened
        residual = whitened - self._trend_basis @ along_trend
        self._trend_weights = self._trend_map @ along_trend
        self._weights = self._whiten.T @ residual
        self.variance: Array = (residual**2).mean(axis=0)
        """The process variance of each column."""

    def predict(self, points: Array) -> Array:
        """The mean, one row a point and one column an output (equation 7)."""
        points = points - self._centre
        local = self.correlation.between(points, self._x) @ self._weights
        mean: Array = self._offset + self._trend(points) @ self._trend_weights + local
        return mean

    def std(self, points: Array) -> Array:
        """The standard error of `predict`, the trend's share included (equation 9)."""
        return self.predict_with_std(points)[1]

    def predict_with_std(self, points: Array) -> tuple[Array, Array]:
        points = points - self._centre
        between, trend = self.correlation.between(points, self._x), self._trend(points)
        whitened = between @ self._whiten.T
        trend_error = trend @ self._trend_map - whitened @ self._trend_basis
        share = 1.0 - (whitened**2).sum(axis=1) + (trend_error**2).sum(axis=1)
        mean = self._offset + trend @ self._trend_weights + between @ self._weights
        return mean, np.sqrt(np.maximum(share, 0.0)[:, None] * self.variance)

    @cached_property
    def leave_one_out(self) -> Array:
        """The prediction at each training point from the others, with the correlation held fixed."""
        detrended = self._whiten - self._trend_basis @ (self._trend_basis.T @ self._whiten)
        precision = np.maximum((detrended**2).sum(axis=0), _ROUNDING**2)
        prediction: Array = self._y - self._weights / precision[:, None]
        return prediction

    def deviance(self) -> tuple[float, Array]:
        """-2 log likelihood per value, less a constant, and its gradient in log lengths and log nugget."""
        count, outputs = self._y.shape
        value = np.log(self.variance).mean() - 2 * np.log(self._whiten.diagonal()).mean()
        fit = (self._weights / self.variance) @ self._weights.T
        sensitivity = (self._whiten.T @ self._whiten - fit / outputs) / count
        weighted = sensitivity * self._matrix
        u = self._x / self.correlation.lengths
        by_length = 2 * (weighted.sum(axis=1) @ u**2 - (u * (weighted @ u)).sum(axis=0))
        return float(value), np.append(by_length, self.correlation.nugget * sensitivity.trace())

    def _trend(self, centred: Array) -> Array:
        return _trend_columns(centred / self._extent, self._linear_trend)


def fit_correlation(
    x: Array, y: Array, start: Correlation | None = None, linear_trend: bool = False, iterations: int = 30
) -> Correlation:
    """The lengths and nugget of maximum likelihood, by L-BFGS-B from `start`."""
    extent = _extent(x)
    start = within_range(start or Correlation(_FIRST_LENGTH * extent, _FIRST_NUGGET), x)
    y = _beyond_trend(x, y, linear_trend)
    if y.size == 0:
        return start

    def correlation(logs: Array) -> Correlation:
        return Correlation(extent * np.exp(logs[:-1]), float(np.exp(logs[-1])))

    result = minimize(
        lambda logs: Kriging(x, y, correlation(logs), linear_trend).deviance(),
        np.log(np.append(start.lengths / extent, start.nugget)),
        jac=True,
        method="L-BFGS-B",
        bounds=np.log([LENGTH_RANGE] * x.shape[1] + [NUGGET_RANGE]),
        options={"maxiter": iterations, "maxfun": 2 * iterations, "maxls": 6, "ftol": 1e-5},
    )
    return correlation(result.x)


def within_range(correlation: Correlation, x: Array) -> Correlation:
    """A correlation fitted to other points, with lengths that still make sense for `x`."""
    shortest, longest = np.multiply.outer(LENGTH_RANGE, _extent(x))
    return Correlation(np.clip(correlation.lengths, shortest, longest), correlation.nugget)


def _extent(x: Array) -> Array:
    extent = np.ptp(x, axis=0)
    return np.where(extent > 0, extent, extent.max() or 1.0)


def _trend_columns(u: Array, linear: bool) -> Array:
    ones = np.ones((len(u), 1))
    return np.concatenate([ones, u], axis=1) if linear else ones


def _beyond_trend(x: Array, y: Array, linear_trend: bool) -> Array:
    """The columns that the trend does not explain. The others have an unbounded likelihood."""
    y = y - y.mean(axis=0)
    trend = _trend_columns((x - x.mean(axis=0)) / _extent(x), linear_trend)
    residual = y - trend @ np.linalg.lstsq(trend, y)[0]
    size = np.abs(residual).max(axis=0)
    kept = size > _ROUNDING * np.abs(y).max(axis=0)
    scaled: Array = residual[:, kept] / size[kept]
    return scaled


def _inverse_factor(matrix: Array, nugget: float) -> Array:
    """L⁻¹ for L Lᵀ = matrix + nugget I. The nugget grows if rounding defeats the factorisation."""
    identity = np.eye(len(matrix))
    factor, failure = lapack.dpotrf(matrix + nugget * identity, lower=True)
    while failure and nugget < 1:
        nugget = max(10 * nugget, NUGGET_RANGE[0])
        factor, failure = lapack.dpotrf(matrix + nugget * identity, lower=True)
    inverse: Array = lapack.dtrtri(factor, lower=True)[0]
    return inverse
