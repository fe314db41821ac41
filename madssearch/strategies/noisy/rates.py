"""Limits on how often a random output fails, as in a yield.

A polynomial says nothing of the tail of such a rate, and Student's test fails when hardly any draw does. So a
logistic model places the design, and the draws at that very design are put to the exact binomial test.
"""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import bdtr, betaincinv, logit

from madssearch.core.arrays import Array, Mask
from madssearch.records.history import History
from madssearch.strategies.noisy.surface import Surface

# The design is placed where it passes its test with this chance.
_POWER = 0.9
# A draw has half the weight at the model's reach, which takes in this many (n + 1) points and some failures.
_NEAR_POINTS, _NEAR_FAILURES = 15, 3
# Across the boundary the model reaches this many times as far, since only there does its slope show.
_ACROSS = 3.0
# The prior standard deviations of the linear and the quadratic terms of the log odds, at that reach.
_SLOPE, _BEND = 20.0, 6.0
# With more variables the log odds have no products of two.
_MOST_COUPLED = 6


@dataclass(frozen=True)
class Rate:
    """An entry of c that is random, and always has one of two values."""

    column: int
    """Its place among f and c."""
    passed: float
    failed: float

    @property
    def allowed(self) -> float:
        """The share of failures at which its mean is 0."""
        return -self.passed / (self.failed - self.passed)

    def risk(self, failures: int, draws: int) -> float:
        """The chance of so few failures if the limit is broken: the test of Clopper and Pearson's bound."""
        return float(bdtr(failures, draws, self.allowed))

    def fewest_draws(self, risk: float) -> float:
        """So many without a failure confirm it."""
        return float(np.ceil(np.log(risk) / np.log1p(-self.allowed))) if self.allowed else np.inf

    def target(self, risk: float, draws: int) -> float:
        """A share of failures that is likely to pass the test, with these draws or the fewest that can."""
        draws = int(max(draws, self.fewest_draws(risk) if self.allowed else 1))
        most = max(int((bdtr(np.arange(draws), draws, self.allowed) <= risk).sum()) - 1, 0)
        return float(betaincinv(most + 1, draws - most, 1 - _POWER))


def find_rates(draws: History, random: Mask) -> list[Rate]:
    """`random` says which of f and c have varied at one point."""
    columns = np.flatnonzero(random[1:] & (np.bincount(draws.sides[0], minlength=random[1:].size) == 1))
    levels = {j: np.unique(draws.c[~draws.failed, j]).tolist() for j in columns.tolist()}
    return [Rate(1 + j, *two) for j, two in levels.items() if len(two) == 2 and two[0] <= 0 < two[1]]


class LogOdds:
    """A surface's models, but for a rate the log odds over those of its target, by a local logistic fit.

    With `rng` its coefficients are a draw from their posterior, as in Thompson's sampling, which puts draws
    where the boundary may lie. Without, the log odds are raised by their standard error.
    """

    def __init__(
        self, surface: Surface, draws: History, x: Array, targets: dict[Rate, float], rng: Generator | None
    ) -> None:
        self._model, self._fits, self._centre = surface.model, {}, surface.region.coordinates(x)
        rows = ~draws.failed & surface.region.shares_labels(draws.x)
        z, fails = surface.region.coordinates(draws.x[rows]), draws.c[rows] > 0
        distances = np.linalg.norm(z - self._centre, axis=1)
        nearest = [np.unique(distances)[: _NEAR_POINTS * (x.size + 1)]]
        nearest += [np.unique(distances[fails[:, rate.column - 1]])[:_NEAR_FAILURES] for rate in targets]
        self.reach = float(np.concatenate(nearest).max()) or 1.0
        steps = (z - self._centre) / self.reach
        for rate, target in targets.items():
            failed = fails[:, rate.column - 1]
            # The log odds may bend along the boundary. Across it they fall steadily, also beyond the draws.
            slope = _fit(_terms(steps, 0 * steps), failed, steps)[0][1 : 1 + z.shape[1]]
            along = np.eye(slope.size) - np.outer(slope, slope) / (slope @ slope + 1e-300)
            shrunk = steps @ along + (steps - steps @ along) / _ACROSS
            coefficients, root = _fit(_terms(steps, steps @ along), failed, shrunk)
            coefficients[0] -= logit(target) / _SLOPE
            if rng is not None:
                coefficients, root = coefficients + root @ rng.standard_normal(len(root)), 0 * root
            self._fits[rate.column] = along, coefficients, root

    def on(self, surface: Surface) -> Surface:
        """A copy on which each rate is an exact constraint."""
        changed = copy(surface)
        changed.model = self  # type: ignore[assignment]
        vars(changed).pop("slopes", None)
        return changed

    def predict(self, points: Array) -> Array:
        values, steps = self._model.predict(points), (points - self._centre) / self.reach
        for column, (along, coefficients, root) in self._fits.items():
            terms = _terms(steps, steps @ along)
            values[:, column] = terms @ coefficients + np.linalg.norm(terms @ root, axis=1)
        return values

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)


def _terms(steps: Array, along: Array) -> Array:
    """Scaled so that each coefficient has a prior variance of 1."""
    n = steps.shape[1]
    i, j = np.triu_indices(n) if n <= _MOST_COUPLED else np.diag_indices(n)
    return np.column_stack([np.full(len(steps), _SLOPE), _SLOPE * steps, _BEND * along[:, i] * along[:, j]])


def _fit(terms: Array, failed: Mask, offsets: Array) -> tuple[Array, Array]:
    """The coefficients, and a root of their covariance by Laplace's approximation."""
    from sklearn.linear_model import LogisticRegression

    unit, weights = np.eye(terms.shape[1]), 1 / (1 + np.linalg.norm(offsets, axis=1) ** 4)
    if failed.all() or not failed.any():
        # With one outcome only, no slope shows.
        return unit[0] * (1 if failed.any() else -1), 0 * unit
    fit = LogisticRegression(fit_intercept=False, solver="newton-cholesky").fit(terms, failed, weights)
    spreads = weights * fit.predict_proba(terms).prod(axis=1)
    return fit.coef_[0], np.linalg.inv(np.linalg.cholesky((terms.T * spreads) @ terms + unit)).T
