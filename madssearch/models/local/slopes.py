"""The slopes of smooth outputs that may be rounded, with errors that err on the side of caution.

As in `reml.py`, each output is a Gaussian process with a free linear trend. A search wants the most likely
kernel. An error bar wants the most doubtful one that the values do not rule out.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from madssearch.core.arrays import Array
from madssearch.models.cholesky import Cholesky

# The variance of each Taylor term over that of the one before, at a distance of 1.
_RATES = (0.3, 10.0)
# The variance of the noise, over that of the quadratic term at a distance of 1.
_NOISES = np.logspace(-28, 0, 15)
# A kernel is ruled out by this much log-likelihood below the best.
_RULED_OUT = 2.0


class LocalSlopes(NamedTuple):
    gradients: Array
    """At the origin, a row for each output."""
    errors: Array
    """Row i is off by `errors[i]` times a vector of standard normal numbers."""
    noise: Array
    """The standard deviation of each output's values."""


def local_slopes(points: Array, values: Array, metrics: Sequence[Array]) -> LocalSlopes | None:
    """None if the points leave a direction unseen.

    Each of the `metrics` maps the points to a space where an output may bend markedly over a distance of 1.
    """
    trend = np.column_stack([np.ones(len(points)), points])
    spare = len(points) - trend.shape[1]
    if spare < 2 or np.linalg.matrix_rank(points, rtol=1e-7) < points.shape[1]:
        return None
    fits = []
    for mapped, rate in itertools.product((points @ metric for metric in metrics), _RATES):
        t = mapped @ mapped.T
        kernel = t**2 * (1 + rate * t + (rate * t) ** 2) + np.diag(rate**3 * t.diagonal() ** 5)
        for noise in _NOISES:
            if (factor := Cholesky(kernel, noise + 1e-13 * kernel.diagonal())).is_exact:
                fits.append((noise, *_regress(factor, trend, values)))
    noises, volumes, squares, gradients, spreads = map(np.array, zip(*fits, strict=True))
    variances = squares / spare + 1e-300
    costs = volumes[:, None] + spare / 2 * np.log(variances)
    uncertainties = np.linalg.slogdet(spreads @ spreads.mT)[1][:, None] / points.shape[1] + np.log(variances)
    chosen = np.where(costs <= costs.min(axis=0) + _RULED_OUT, uncertainties, -np.inf).argmax(axis=0)
    outputs = np.arange(values.shape[1])
    sizes = np.sqrt(variances[chosen, outputs])
    return LocalSlopes(
        gradients[chosen, outputs], spreads[chosen] * sizes[:, None, None], sizes * np.sqrt(noises[chosen])
    )


def _regress(factor: Cholesky, trend: Array, values: Array) -> tuple[float, Array, Array, Array]:
    """By generalised least squares: REML's log-determinant, sums of squares, slopes, and their spread."""
    (q, r), white = np.linalg.qr(factor.whiten(trend)), factor.whiten(values)
    along, spread = q.T @ white, np.linalg.inv(r)[1:]
    volume = factor.half_log_determinant + float(np.log(np.abs(r.diagonal())).sum())
    return volume, np.square(white - q @ along).sum(axis=0), (spread @ along).T, spread[:, 1:]
