"""Taylor polynomials about the origin, regressed on the means of random outputs.

A mean's error is the noise, which repeats average out, plus the polynomial's remainder, which grows with the
distance. Their sizes are estimated for each output. So an output that is nearly a polynomial learns from
every point, and any other from the near ones, with no bandwidth to choose.

The coefficients of each degree have a Gaussian prior, whose width follows MacKay, "Bayesian interpolation".
The parts of the error follow the fixed point of their restricted likelihood.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from math import comb, factorial, prod

import numpy as np

from madssearch.core.arrays import Array, Indices, Mask
from madssearch.models.cholesky import Cholesky

# A degree with more terms than this keeps only those that bias the lower degrees in a round design.
_MOST_TERMS = {2: 350, 3: 56, 4: 35}
_FIRST_SWEEPS, _LATER_SWEEPS = 8, 2
# The parts of the error: noise at the origin, its growth as the output rises and as it falls, two remainders.
_NOISE_PARTS = 3
# Repeats further away than this say little about the noise at the origin.
_NEAR = 3.0
# A part that has fallen to 0 could never come back, so it stays above a share of the whole.
_LEAST_PARTS = np.array([1e-7, 1e-6, 1e-6, 1e-3, 1e-5])
# Remainders do not average out as noise does, so in the weights they count this many times.
_BIAS = 10.0
# The priors' widths are drawn to this share of the error's variance, with the weight of so many terms.
_PRIOR_SHARE, _PRIOR_TERMS = 0.3, 0.3
# No output is known to more than this share of its changes.
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Means:
    """A row for each point, and a column for each output."""

    values: Array
    counts: Array
    """How many replications each row is the mean of."""
    squares: Array
    """The sum of the replications' squared distances from their mean."""


@dataclass(frozen=True, eq=False)
class _Fit:
    coefficients: Array
    root: Array
    """The coefficients' covariance is `root.T @ root`."""
    parts: Array
    widths: Array
    """The prior variance of a coefficient of each degree."""


class Regression:
    """Points are in units in which the region of interest is the unit ball."""

    def __init__(
        self, points: Array, means: Means, random: Mask, earlier: "Regression | None" = None
    ) -> None:
        """`random` tells which outputs have noise. An `earlier` fit of like data saves sweeps."""
        self._factors, self._weights, self._degrees = _terms(points.shape[1])
        self._random = random
        terms, squared = self._expand(points), (points**2).sum(axis=1)
        self._offsets = means.values[squared.argmin()]
        self._ranges = np.array([means.values.min(axis=0), means.values.max(axis=0)])
        values = means.values - self._offsets
        self._fits: list[_Fit] = [
            _Sweeps(terms, self._degrees, squared, values[:, j], means.counts, means.squares[:, j]).run(
                random[j], earlier._fits[j] if earlier and earlier._random[j] == random[j] else None
            )
            for j in range(random.size)
        ]
        self._coefficients = np.column_stack([fit.coefficients for fit in self._fits])
        self._roots = np.array([fit.root for fit in self._fits])
        self._parts = np.column_stack([fit.parts for fit in self._fits])

    def predict(self, points: Array) -> Array:
        values: Array = self._expand(points) @ self._coefficients + self._offsets
        return values

    def variance(self, points: Array) -> Array:
        """Of the polynomial, without its remainder."""
        variance: Array = ((self._roots @ self._expand(points).T) ** 2).sum(axis=1).T
        return variance

    def covariance_of_changes(self, points: Array, point: Array) -> Array:
        """For each output, that of the polynomial's changes from `point` to each of the `points`."""
        changes = self._roots @ (self._expand(points) - self._expand(point[None])).T
        return changes.transpose(0, 2, 1) @ changes

    def noise(self, points: Array) -> Array:
        """The variance of one replication."""
        rise = self.predict(points).clip(*self._ranges) - self._offsets - self._coefficients[0]
        at_origin, above, below = self._parts[:_NOISE_PARTS]
        variance: Array = (at_origin + np.where(rise > 0, above, below) * rise**2) * self._random
        return variance

    def remainder(self, points: Array) -> Array:
        """The variance of what the polynomial leaves out."""
        return _remainders((points**2).sum(axis=1)) @ self._parts[_NOISE_PARTS:]

    def _expand(self, points: Array) -> Array:
        base = np.column_stack([np.ones(len(points)), points, (points**2).sum(axis=1)])
        first, second, third, fourth = self._factors
        terms: Array = base[:, first] * base[:, second] * base[:, third] * base[:, fourth] * self._weights
        return terms


@dataclass(frozen=True, eq=False)
class _Sweeps:
    """The fit of one output, by turns with the sizes of its error's parts and of its priors."""

    terms: Array
    degrees: Indices
    squared: Array
    """Each point's squared distance from the origin."""
    values: Array
    counts: Array
    squares: Array

    def run(self, random: bool, earlier: _Fit | None) -> _Fit:
        size = float(np.median(self.values**2 / (1 + self.squared) ** 2)) or float((self.values**2).mean())
        least = _ROUNDING**2 * size or 1e-200
        if earlier is None:
            repeats = max((self.counts - 1).sum(), 1)
            noise = self.squares.sum() / repeats or 1e-2 * size
            parts = np.array([noise, 1e-4, 1e-4, 1e-3 * size, 1e-4 * size])
            widths = (size + least) * np.array([1.0, 1.0, 0.3, 0.03, 0.003])
        else:
            parts, widths = earlier.parts, earlier.widths
        # With no fit yet, the noise in the values would be taken for a change of level.
        rise = np.zeros(len(self.values))
        for _ in range(_FIRST_SWEEPS if earlier is None else _LATER_SWEEPS):
            parts = self._bounded(parts, least, random)
            shapes = self._shapes(rise)
            coefficients, root, weighted = self._solve(shapes @ parts, widths)
            fit = _Fit(coefficients, root, parts, widths)
            fitted = self.terms @ coefficients
            leverage = ((weighted @ root.T) ** 2).sum(axis=1)
            parts = parts * self._growth(shapes, parts, self.values - fitted, leverage)
            widths = self._widths(fit, parts[0] + parts[_NOISE_PARTS:].sum() + least)
            rise = fitted.clip(self.values.min(), self.values.max()) - coefficients[0]
        parts = self._bounded(parts, least, random)
        inflated = parts * np.where(np.arange(parts.size) < _NOISE_PARTS, 1, _BIAS)
        coefficients, root, _ = self._solve(self._shapes(rise) @ inflated, widths)
        return _Fit(coefficients, root, parts, widths)

    @staticmethod
    def _bounded(parts: Array, least: float, random: bool) -> Array:
        whole = max(parts[0] * random + parts[_NOISE_PARTS:].sum(), least)
        bounded: Array = np.maximum(parts, _LEAST_PARTS * [whole, 1, 1, whole, whole])
        if not random:
            bounded[:_NOISE_PARTS] = _LEAST_PARTS[0] * whole, 0, 0
        return bounded

    def _shapes(self, rise: Array) -> Array:
        noise = np.column_stack([np.ones(rise.size), np.maximum(rise, 0) ** 2, np.minimum(rise, 0) ** 2])
        return np.hstack([noise / self.counts[:, None], _remainders(self.squared)])

    def _solve(self, variance: Array, widths: Array) -> tuple[Array, Array, Array]:
        errors = np.sqrt(variance)
        weighted = self.terms / errors[:, None]
        precision = weighted.T @ weighted + np.diag((self.degrees > 0) / widths[self.degrees])
        root = Cholesky(precision, 1e-12 * precision.diagonal()).inverse_factor
        return root.T @ (root @ (weighted.T @ (self.values / errors))), root, weighted

    def _growth(self, shapes: Array, parts: Array, residuals: Array, leverage: Array) -> Array:
        """For each part, the squared errors that it answers for, over those that its size predicts."""
        variance = shapes @ parts
        shares = shapes * parts / variance[:, None]
        seen, expected = (residuals**2 / variance) @ shares, np.maximum(1 - leverage, 0) @ shares
        noise = (shapes * parts)[:, :_NOISE_PARTS] * self.counts[:, None]
        per_replication = noise.sum(axis=1)
        shares = noise / (per_replication * (1 + (self.squared / _NEAR**2) ** 2))[:, None]
        seen[:_NOISE_PARTS] += (self.squares / per_replication) @ shares
        expected[:_NOISE_PARTS] += (self.counts - 1) @ shares
        # Where the data say nothing, a part keeps its size.
        return (seen + 1e-9) / (expected + 1e-9)

    def _widths(self, fit: _Fit, error: float) -> Array:
        determined = (1 - (fit.root**2).sum(axis=0) / fit.widths[self.degrees]).clip(0, 1)
        sums, counts = (np.bincount(self.degrees, each, 5) for each in (fit.coefficients**2, determined))
        # Higher degrees are drawn to smaller widths, as a Taylor series falls off.
        usual = _PRIOR_SHARE * error * np.array([1.0, 1.0, 1.0, 0.1, 0.01])
        widths: Array = (sums + _PRIOR_TERMS * usual) / (counts + _PRIOR_TERMS)
        # Near an optimum the slopes are small, which is no reason to shrink them.
        widths[1] = max(widths[1], widths[2], error)
        return widths


def _remainders(squared: Array) -> Array:
    return np.column_stack([squared**2, squared**4])


@cache
def _terms(n: int) -> tuple[Indices, Array, Indices]:
    """Each term's four factors among (1, z, |z|²), the weight that makes its prior round, and its degree."""
    variables, norm = range(1, n + 1), n + 1
    reduced = {2: [(i, i) for i in variables], 3: [(i, norm) for i in variables], 4: [(norm, norm)]}
    rows, weights, degrees = [], [], []
    for degree in range(5):
        whole = degree < 2 or comb(n + degree - 1, degree) <= _MOST_TERMS[degree]
        for term in combinations_with_replacement(variables, degree) if whole else reduced[degree]:
            orders = factorial(len(term)) / prod(factorial(term.count(i)) for i in set(term))
            rows.append([*term, 0, 0, 0, 0][:4])
            weights.append(orders**0.5 if whole else 1.0)
            degrees.append(degree)
    return np.array(rows).T, np.array(weights), np.array(degrees)
