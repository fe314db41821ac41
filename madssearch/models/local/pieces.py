"""A model of an output as the highest of a few smooth pieces, such as the largest of several stresses."""

from contextlib import suppress

import numpy as np
from scipy.optimize import nnls

from madssearch.core.arrays import Array
from madssearch.models.local.splits import Split

# A piece is pushed this many standard deviations below the points of the others, from within this many. With
# less, one that is hardly known would rise just beyond each step, and so block it.
_CLEARANCE, _WITHIN_REACH = 1.0, 3.0
# The share of its variance by which a gap may stay open, since the pushes may contradict each other.
_SOFTNESS = 1e-3


class Pieces:
    """The posterior mode of a split's pieces, which pass through their own points and below the others."""

    def __init__(self, split: Split) -> None:
        sample, prior = split.sample, split.prior
        self._reach, self._points = sample.reach, sample.points
        self.count, self.rate = split.count, float(sample.warps.rates[split.transform])
        shared, own = _weights(split)
        curvatures = 10.0**prior.shared * shared[:, None] + split.curvatures[:-1] * own
        weights = sample.series(prior.decay)[:, None, None] * curvatures
        fitted = sample.linear @ own + split.curvature @ curvatures
        values = sample.warps.values[:, split.transform]
        rest = values - fitted[np.arange(len(fitted)), split.labels]
        # What is left is linear but for rounding, which is least in the near points.
        scaling = np.maximum(np.sqrt(sample.squares) * self._reach, 1.0) ** -1.5
        design = np.column_stack([np.ones(len(rest)), self._points])
        trend = np.linalg.lstsq(design * scaling[:, None], rest * scaling, rcond=1e-9)[0]
        self._levels: Array = trend[0] + sample.level * own.sum(axis=0)
        self._slopes: Array = trend[1:, None] + self._points.T @ own
        self._powers, self._bowls = weights[:3], sample.squares @ weights[3]
        self._levels += values[0] - self.predict(self._points[0] * self._reach).max()

    def predict(self, points: Array) -> Array:
        """A column for each piece, on the scale of `log_warp` at `rate`."""
        u, w = points / self._reach, self._powers
        t = u @ self._points.T
        second = t * t
        values: Array = self._levels + u @ self._slopes + (u * u).sum(axis=-1)[..., None] * self._bowls
        values += second @ w[0] + (second * t) @ w[1] + (second * second) @ w[2]
        return values

    def gradients(self, point: Array) -> Array:
        """A row for each piece."""
        u, w = point / self._reach, self._powers
        t = (self._points @ u)[:, None]
        curved = (t * (2 * w[0] + t * (3 * w[1] + 4 * t * w[2]))).T @ self._points
        gradients: Array = (self._slopes.T + curved + 2 * self._bowls[:, None] * u) / self._reach
        return gradients


def _weights(split: Split) -> tuple[Array, Array]:
    """On the points: of the shared kernel, and in a column for each piece, of its own.

    The mode of a Gaussian under inequalities is a least-distance problem, whose dual has a push for each.
    """
    cross, means, variances, members = split.gaps
    spreads = np.sqrt(variances * split.variance)
    piece, point = np.nonzero(((means > -_WITHIN_REACH * spreads) & ~members)[:-1])
    white, own = split.white, np.zeros((len(split.labels), split.count))
    if len(piece):
        signs = np.eye(split.count)[piece] - np.eye(split.count)[split.labels[point]]
        cross, deviations = cross[piece, :, point], np.sqrt(variances[piece, point])
        block, curved = np.ix_(point, point), signs * split.curvatures[:-1] @ signs.T
        prior = split.sample.linear[block] * (signs @ signs.T) + split.curvature[block] * curved
        sizes, axes = np.linalg.eigh((prior - cross @ cross.T) / np.outer(deviations, deviations))
        roots = np.sqrt(np.maximum(sizes, 0) + _SOFTNESS)
        excess = (means / spreads)[piece, point] + _CLEARANCE
        pushes = np.zeros(len(piece))
        with suppress(RuntimeError):
            pushes = nnls((axes * roots).T, excess @ axes / roots, maxiter=30 * len(piece))[0]
        pushes *= np.sqrt(split.variance) / deviations
        white = white + pushes @ cross
        np.add.at(own, point, -pushes[:, None] * signs)
    shared = white @ split.whiten
    return shared, own + shared[:, None] * members[:-1].T
