"""Local models that suit themselves to each output: its smoothness, its noise and its range.

Every candidate is a Gaussian process with a free linear trend, so a linear output comes out exact. The
candidates differ in their kernel, and in a logarithmic transform of the output. Each output takes the
pair with the highest restricted likelihood. The origin is the centre, and the unit is the trust radius.
"""

import numpy as np
from scipy.linalg import lapack

from madssearch.arrays import Array
from madssearch.tune import T

_TERMS = ("quadratic", "cubic", "quartic", "remainder", "spline", "kink", "noise")


def _kernels() -> tuple[Array, Array]:
    rows = []

    def add(penalty: float, **terms: float) -> None:
        rows.append([penalty, *(terms.get(name, 0.0) for name in _TERMS)])

    for rate, pen in (
        (1e-6, 0.0),
        (T("r1", 0.01), 0.0),
        (T("r2", 0.3), T("p2", 0.0)),
        (T("r3", 5.0), T("p3", 0.5)),
    ):
        add(pen, quadratic=1 / 2, cubic=rate / 6, quartic=rate**2 / 24, remainder=rate**3 / 120)
    if T("spline", 1):
        add(T("ps", 2.0), spline=1.0, quadratic=T("sq", 1.0))
        add(T("pk", 5.0), kink=1.0, quadratic=T("kq", 1.0))
    if T("noise", 1):
        for noise in (1e-8, 1e-6, 1e-4, 1e-2, 1.0):
            add(T("pn", 5.0), quadratic=1 / 2, cubic=0.3 / 6, quartic=0.09 / 24, noise=noise)
    table = np.array(rows)
    return table[:, 0], table[:, 1:]


_PENALTIES, _KERNELS = _kernels()
_SHIFTS = np.array([0.03, 0.3, 2.0])


class LocalModel:
    def __init__(self, points: Array, values: Array, distance=None) -> None:
        distance = np.linalg.norm(points, axis=1) if distance is None else distance
        self._reach = max(float(np.linalg.norm(points, axis=1).max()), 1.0)
        self.cost = np.zeros(values.shape[1])
        self._points = u = points / self._reach
        count, outputs = values.shape
        weight = np.maximum(distance, 1.0) ** -T("wpow", 1.5)

        affine = np.column_stack([np.ones(count), points]) * weight[:, None]
        left, singular, right = np.linalg.svd(affine)
        rank = np.count_nonzero(singular > 1e-9 * singular[0])
        free = left[:, rank:] * weight[:, None]
        spare = count - rank

        products = u @ u.T
        self._squares = squares = products.diagonal().copy()
        apart = np.sqrt(np.maximum(squares[:, None] + squares - 2 * products, 0))
        second = products * products
        terms = np.array(
            [second, second * products, second * second, np.diag(squares**5), apart**3, -apart, np.eye(count)]
        )
        self.rates = np.zeros(outputs)
        self.choice = np.zeros(outputs, dtype=int)
        self.noise = np.zeros(outputs)
        weights = np.zeros((count, outputs))
        if spare:
            rates = _candidate_rates(values, spare)
            warped = log_warp(values[:, None, :], rates)
            stretch = -np.log1p(rates * values[:, None, :]).mean(axis=0)
            residuals = free.T @ warped.reshape(count, -1)
            projected = free.T @ terms @ free
            matrices = (_KERNELS @ projected.reshape(len(_TERMS), -1)).reshape(-1, spare, spare)
            costs = np.full((len(_KERNELS), *rates.shape), np.inf)
            factors = []
            floor = (1e-13 * np.abs(warped).max(axis=0)) ** 2 + 1e-300
            variances = np.zeros_like(costs)
            for k, matrix in enumerate(matrices):
                matrix.flat[:: spare + 1] += 1e-13 * matrix.trace() + 1e-30
                factor, failed = lapack.dpotrf(matrix, lower=True)
                factors.append(factor)
                if not failed:
                    whitened = lapack.dtrtrs(factor, residuals, lower=True)[0]
                    variances[k] = np.einsum("ij,ij->j", whitened, whitened).reshape(rates.shape) / spare
                    costs[k] = (
                        spare * (0.5 * np.log(variances[k] + floor) - stretch)
                        + np.log(factor.diagonal()).sum()
                    )
            costs += _PENALTIES[:, None, None] + T("pw", 4.0) * (rates != 0)
            self.choice, warp = np.divmod(costs.reshape(-1, outputs).argmin(axis=0), len(rates))
            each = np.arange(outputs)
            self.cost = costs[self.choice, warp, each]
            self.rates = rates[warp, each]
            self.noise = np.sqrt(variances[self.choice, warp, each] * _KERNELS[self.choice, -1])
            residuals = residuals.reshape(spare, *rates.shape)[:, warp, each]
            for k in np.unique(self.choice):
                if np.isfinite(costs[k]).any():
                    chosen = self.choice == k
                    weights[:, chosen] = free @ lapack.dpotrs(factors[k], residuals[:, chosen], lower=True)[0]
        self._weights = weights * _KERNELS[self.choice].T[:, None, :]
        remainder = self.warp(values) - (terms @ self._weights).sum(axis=0)
        self._affine = (right[:rank].T / singular[:rank]) @ (left[:, :rank].T @ (remainder * weight[:, None]))
        self._polynomial = self._weights[:3].reshape(3 * count, outputs)
        self._radial = self._weights[4:6].reshape(2 * count, outputs) if self._weights[4:6].any() else None

    def warp(self, values: Array) -> Array:
        return log_warp(values, self.rates)

    def predict(self, points: Array) -> Array:
        u = points / self._reach
        t = u @ self._points.T
        second = t * t
        values = self._affine[0] + points @ self._affine[1:]
        values += np.concatenate([second, second * t, second * second], axis=-1) @ self._polynomial
        if self._radial is not None:
            r = np.sqrt(np.maximum((u * u).sum(axis=-1)[..., None] + self._squares - 2 * t, 0))
            values += np.concatenate([r**3, -r], axis=-1) @ self._radial
        return values

    def gradients(self, point: Array) -> Array:
        u = point / self._reach
        t = (self._points @ u)[:, None]
        w = self._weights
        slopes = (t * (2 * w[0] + t * (3 * w[1] + 4 * t * w[2]))).T @ self._points
        if self._radial is not None:
            offsets = u - self._points
            r = np.sqrt((offsets * offsets).sum(axis=1))[:, None]
            slopes += (3 * r * w[4] - w[5] / np.maximum(r, 1e-9)).T @ offsets
        return self._affine[1:].T + slopes / self._reach

    def hessian(self, output: int) -> Array:
        """At the origin. A kink is smoothed over the trust radius."""
        w, u = self._weights[:, :, output], self._points
        r = np.sqrt(self._squares + self._reach**-2)
        along = 2 * w[0] + 3 * w[4] / r + w[5] / r**3
        return ((u.T * along) @ u + (3 * w[4] @ r - w[5] @ (1 / r)) * np.eye(u.shape[1])) / self._reach**2


def _candidate_rates(values: Array, spare: int) -> Array:
    none = np.zeros((1, values.shape[1]))
    if spare < T("minspare", 3) or not T("warp", 1):
        return none
    typical = np.sort(np.abs(values), axis=0)[len(values) // 2]
    shifts = _SHIFTS[:, None] * np.maximum(typical, 1e-9 * np.abs(values).max(axis=0) + 1e-100)
    up = 1 / (shifts - np.minimum(values.min(axis=0), 0))
    down = -1 / (shifts + np.maximum(values.max(axis=0), 0))
    return np.vstack([none, up, down])


def log_warp(values: Array, rates: Array) -> Array:
    """log(1 + a y)/a, which keeps the sign of y and its slope at 0."""
    safe = np.where(rates == 0, 1.0, rates)
    return np.where(rates == 0, values, np.log1p(np.maximum(rates * values, -1 + 1e-12)) / safe)
