"""Limiting the highest values of f, which make a global model oscillate where f is low."""

import numpy as np

from madssearch.core.arrays import Array

# κ in Table 2 of Ji, Kim and Xu.
_WHISKER = 1.5


def clip_outliers(values: Array) -> Array:
    """Equation (6) of Ji, Kim and Xu, "A new framework for combining global and local methods in black box
    optimization", at its upper end only: the lowest values are the ones that a minimiser needs.
    """
    first, third = np.quantile(values, [0.25, 0.75])
    return np.minimum(values, third + _WHISKER * (third - first)) if third > values.min() else values


def compress_high(values: Array) -> Array:
    """Logarithmic above the median, where Gutmann cuts values off, so that they keep their order."""
    median = np.median(values)
    lead = median - values.min()
    if lead <= np.ptp(values) * np.finfo(float).eps ** 2:
        return values
    compressed: Array = np.minimum(values, median) + lead * np.log1p(np.maximum(values - median, 0) / lead)
    return compressed
