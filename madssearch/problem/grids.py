"""Points on grids, as a user would type them."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from madssearch.core.arrays import Array

# A step is taken for a simple fraction, such as 2/3 or 0.1 * 3, if they differ by rounding only.
_SAME_STEP = 1e-14
_LARGEST_DENOMINATOR = 10**5
_EXACT_INTEGERS = 2.0**53


def round_to_grid(points: Array, granularity: Array) -> Array:
    """The nearest multiples of `granularity`, each the double nearest to its value: 0.9, not 3 * 0.3."""
    rounded = np.array(points, dtype=float) if granularity.any() else points
    for step in set(granularity[granularity > 0].tolist()):
        columns = granularity == step
        # Adding 0.0 turns -0.0 into 0.0.
        rounded[..., columns] = _multiples(np.round(rounded[..., columns] / step), _meant(step)) + 0.0
    return rounded


@lru_cache(maxsize=1024)
def _meant(step: float) -> Fraction:
    typed = Fraction(repr(step))
    simple = typed.limit_denominator(_LARGEST_DENOMINATOR), Fraction(f"{step:.12g}")
    candidates = (*simple, Fraction(1, max(round(1 / typed), 1)))
    return next((near for near in candidates if abs(near - typed) <= _SAME_STEP * step), typed)


def _multiples(counts: Array, step: Fraction) -> Array:
    if step.denominator == 1 and step < _EXACT_INTEGERS:
        return counts * step.numerator
    if max(np.abs(counts).max(initial=1) * step.numerator, min(step.denominator, 2**53)) < _EXACT_INTEGERS:
        # Both numbers are exact, and a division rounds correctly.
        return counts * step.numerator / step.denominator
    distinct, places = np.unique(counts, return_inverse=True)
    values = [float(int(count) * step) if np.isfinite(count) else count for count in distinct]
    return np.array(values)[places].reshape(counts.shape)
