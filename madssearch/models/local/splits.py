"""How likely it is that an output is the highest of a few smooth pieces, with each point on a given one.

The pieces are Gaussian processes that share a linear trend and part of their curvature. Each point lies on
one piece and above the others. Costs are restricted likelihoods, and comparable with a `LocalModel`'s.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from madssearch.core.arrays import Array, Indices, Mask
from madssearch.models.cholesky import Cholesky
from madssearch.models.local.reml import TRANSFORM_PENALTY, taylor
from madssearch.models.warping import Warps, candidate_rates

# Model-selection penalties in log-likelihood, since the best of many splits fits a little by chance: for each
# piece, for each power of ten by which the curvature is unusual, and for each by which its parts differ.
PER_PIECE, _PER_UNUSUAL, _PER_UNEVEN = 1.5, 0.5, 0.2
# These bound the cost of a fit.
_MOST_PIECES, _MOST_MOVES = 12, 8
# The usual variance of the curvature over one first frame, beside that of the slopes, and its upper limit.
_USUAL_CURVATURE, _MOST_USUAL_CURVATURE = 0.1, 10.0
# A descent soon sits on its kinks, so the pieces differ far less at the centre than at a typical point.
_LEVEL = 0.1
# A curvature that is this many powers of ten below another is negligible beside it.
_FLAT = 8
_ROUNDING = 1e-13


class Prior(NamedTuple):
    """Variances, as powers of ten."""

    shared: int = -1
    """Of the curvature that all pieces have in common, beside the usual one."""
    own: int = -1
    """Of each piece's own curvature."""
    decay: int = -1
    """Of each term of a Taylor series, beside the one before."""
    flatness: int = 0
    """By which the largest piece's own curvature is less: one beside a penalty is often far flatter."""

    def neighbours(self) -> "list[Prior]":
        shared, own, decay, flatness = self
        moves = [(-2, -2), (-1, -1), (1, 1), (3, 3), (-2, 0), (1, 0), (0, -2), (0, 1)]
        moved = [(shared + a, own + b) for a, b in moves]
        curvatures = [(a, b) for a, b in moved if abs(a - b) <= _FLAT and b >= -_FLAT]
        return [
            *(Prior(*pair, decay, flatness) for pair in [*curvatures, (max(shared, own),) * 2]),
            *(Prior(shared, own, other, flatness) for other in (-6, -2, -1, 0)),
            *(Prior(shared, own, decay, other) for other in (0, 2, _FLAT)),
            Prior(own - _FLAT, own, -6, _FLAT),
            Prior(),
        ]


class PieceData:
    """The points and one output's values, with what all splits of them have in common."""

    def __init__(self, points: Array, values: Array, contrasts: Array, radius: float) -> None:
        """The unit of the `points` is `radius` first frames. A linear trend cancels in the `contrasts`."""
        self.reach = max(float(np.linalg.norm(points, axis=1).max()), 1.0)
        self.points, self.contrasts = points / self.reach, contrasts
        t = self.points @ self.points.T
        self.squares = squares = t.diagonal()
        self.level = _LEVEL * float(np.median(squares))
        """The variance of a piece's value at the centre, beside that of its slopes."""
        self.linear = self.level + t
        second = t * t
        self.terms = np.array([second, second * t, second * second, np.outer(squares, squares)])
        self.rounding = _ROUNDING * len(t) * self.linear.diagonal()
        self._usual_curvature = min(_USUAL_CURVATURE * (self.reach * radius) ** 2, _MOST_USUAL_CURVATURE)
        self.warps = Warps(values, candidate_rates(values), TRANSFORM_PENALTY)
        self.residuals = contrasts.T @ self.warps.values
        self._curvatures: dict[int, Array] = {}
        self._splits: dict[tuple[tuple[int, ...], Prior], Split] = {}

    def series(self, decay: int) -> Array:
        """The weights of the `terms`, which are those of a `LocalModel`'s Taylor series."""
        kernel = taylor(10.0**decay)
        return np.array([self._usual_curvature * weight for weight in (*kernel[:3], kernel.bowl)])

    def curvature(self, decay: int) -> Array:
        if decay not in self._curvatures:
            self._curvatures[decay] = np.tensordot(self.series(decay), self.terms, 1)
        return self._curvatures[decay]

    def split(self, labels: Indices, prior: Prior) -> "Split":
        """The pieces are numbered in the order of their first points, so that no split is fitted twice."""
        numbers: dict[int, int] = {}
        renamed = tuple([numbers.setdefault(label, len(numbers)) for label in labels.tolist()])
        key = renamed, prior
        if key not in self._splits:
            self._splits[key] = Split(self, np.array(renamed), prior)
        return self._splits[key]

    def forget(self) -> None:
        """The splits and their sample refer to each other, so they would pile up between collections."""
        self._splits.clear()


class PieceGaps(NamedTuple):
    """How far each piece, and last a new one, lies above each point, given the values."""

    cross: Array
    """The covariances with the whitened contrasts: by piece, contrast and point."""
    means: Array
    variances: Array
    """In units of the split's `variance`."""
    members: Mask


class Split:
    """A label for each point, and a prior, with their cost: the negative log-likelihood."""

    def __init__(self, sample: PieceData, labels: Indices, prior: Prior) -> None:
        self.sample, self.labels, self.prior = sample, labels, prior
        sizes = np.append(np.bincount(labels), 0)
        self.count = len(sizes) - 1
        self.curvature = sample.curvature(prior.decay)
        self.curvatures = 10.0 ** (prior.own - prior.flatness * (np.arange(len(sizes)) == sizes.argmax()))
        same_piece = labels[:, None] == labels
        self._within = (sample.linear + self.curvatures[labels] * self.curvature) * same_piece
        kernel = 10.0**prior.shared * self.curvature + self._within
        kernel.flat[:: len(labels) + 1] += sample.rounding
        self._cholesky = Cholesky(sample.contrasts.T @ kernel @ sample.contrasts)
        self._least_cost = np.inf
        """The cost if no piece were above a point of another."""
        if not self._cholesky.is_exact or self.count > _MOST_PIECES:
            return
        white = self._cholesky.whiten(sample.residuals)
        variances = (white * white).sum(axis=0) / len(white) + 1e-300
        costs = sample.warps.costs(variances, len(white))
        self.transform = int(costs.argmin())
        self.white, self.variance = white[:, self.transform], variances[self.transform]
        unusual, uneven = abs(max(prior.own, prior.shared)), abs(prior.own - prior.shared) + prior.flatness
        penalty = PER_PIECE * self.count + _PER_UNUSUAL * unusual + _PER_UNEVEN * uneven
        self._least_cost = costs[self.transform] + self._cholesky.half_log_determinant + penalty

    @cached_property
    def whiten(self) -> Array:
        """Takes values to independent contrasts."""
        return self._cholesky.inverse_factor @ self.sample.contrasts.T

    @cached_property
    def gaps(self) -> PieceGaps:
        members = self.labels == np.arange(self.count + 1)[:, None]
        cross = np.tile(-self.whiten @ self._within, (len(members), 1, 1))
        rows = self.sample.linear + self.curvatures[self.labels, None] * self.curvature
        for k in range(self.count):
            cross[k] += self.whiten[:, members[k]] @ rows[members[k]]
        own = self.sample.linear.diagonal() + self.curvatures[:, None] * self.curvature.diagonal()
        variances = (own + self._within.diagonal()) * ~members - np.einsum("kij,kij->kj", cross, cross)
        return PieceGaps(cross, self.white @ cross, np.maximum(variances, self.sample.rounding), members)

    @cached_property
    def cost(self) -> float:
        if self._least_cost == np.inf:
            return np.inf
        _, means, variances, members = self.gaps
        log_below = log_ndtr(-means / np.sqrt(variances * self.variance)) * ~members
        # The gaps of one piece are correlated, so their log-probabilities count for less than their sum.
        return float(self._least_cost + np.sqrt((log_below[:-1] ** 2).sum(axis=1)).sum())

    def beats(self, other: "Split") -> bool:
        return self._least_cost < other.cost and self.cost < other.cost

    @cached_property
    def log_odds(self) -> Array:
        """For each piece and point, the log-odds that the point lies on that piece, given the others."""
        cross, means, variances, _ = self.gaps
        precision = np.maximum((self.whiten**2).sum(axis=0), 1e-12)
        influence = (1 + np.einsum("kij,ij->kj", cross, self.whiten)) / precision
        spread = np.sqrt((variances + influence**2 * precision) * self.variance)
        z = np.clip((influence * (self.white @ self.whiten) - means) / spread, -1e4, 1e4)
        log_odds: Array = -0.5 * z * z - log_ndtr(z) - np.log(spread)
        log_odds[-1] -= PER_PIECE + 1
        return log_odds

    def relabelled(self) -> "Split":
        """Move points to their most likely pieces, all at once or else singly, while the cost falls."""
        best = self
        for _ in range(_MOST_MOVES if self.cost < np.inf else 0):
            log_odds, labels = best.log_odds, best.labels
            wanted = log_odds.argmax(axis=0)
            gains = log_odds.max(axis=0) - log_odds[labels, np.arange(len(labels))]
            order = np.argsort(-gains)[: np.count_nonzero(gains > 0)]
            for moved in (order, order[:1], order[1:2]):
                new = labels.copy()
                new[moved] = wanted[moved]
                if (other := self.sample.split(new, best.prior)).beats(best):
                    best = other
                    break
            else:
                break
        return best

    def dissolved(self, rng: np.random.Generator) -> "Split":
        """Without one piece, most likely a small one: those absorb the misfit of a wrong prior."""
        odds = np.bincount(self.labels) ** -1.0
        piece, log_odds = rng.choice(self.count, p=odds / odds.sum()), self.log_odds[:-1].copy()
        log_odds[piece] = -np.inf
        labels = np.where(self.labels == piece, log_odds.argmax(axis=0), self.labels)
        return self.sample.split(labels, self.prior)

    def tuned(self) -> "Split":
        """With the best of the neighbouring priors."""
        others = (self.sample.split(self.labels, prior) for prior in self.prior.neighbours())
        best = self
        for other in sorted(others, key=lambda split: split._least_cost):
            best = other if other.beats(best) else best
        return best
