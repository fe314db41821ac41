"""Three smooth pieces in two variables, which meet near the origin."""

import numpy as np

from madssearch.models.local.reml import LocalModel
from madssearch.models.local.splits import PieceData


def pieces(points):
    x, y = np.transpose(points)
    return np.stack([x + 0.2 * y**2, y - 0.6 * x + 0.1 * x * y - 0.05, 0.1 * x**2 - y - 0.5 * x - 0.1], -1)


def highest(points):
    return pieces(points).max(axis=-1)


def sample_of(function, seed, count=24):
    """With the piece that is highest at each point, and the best smooth model."""
    points = np.random.default_rng(seed).uniform(-1, 1, (count, 2))
    points[0] = 0
    values = function(points)
    smooth = LocalModel(points, values[:, None])
    return PieceData(points, values, smooth.contrasts, 1.0), pieces(points).argmax(axis=1), smooth
