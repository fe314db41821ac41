"""The size of a first step in each variable, from its start and its bounds."""

import numpy as np

from madssearch.core.arrays import Array, Mask
from madssearch.problem.outputs import FAILURE_MAGNITUDE

# NOMAD's rule for the first frame: a tenth of the range, or of the start where a bound is open.
FIRST_STEP_SHARE = 0.1
# A bound this many times the start, and at least this large, stands for "none" and gives no scale: a first
# step that is too short soon grows, while one that is far too long makes smooth outputs look rough.
_FAR_BOUND = 1e3
# A start of 0 is no evidence of a variable's size. Its bound must be a power of ten too, or this large.
_FAR_FROM_ZERO = 1e12
# Many codes write 1e20 for an open end, and others this or more.
_ALSO_OPEN = 1e30


def reads_as_open(upper: Array) -> Mask:
    """Which upper ends stand for "none" by convention. A number such as 5e20 is meant as it stands."""
    return np.asarray((upper == FAILURE_MAGNITUDE) | (upper >= _ALSO_OPEN))


def _stands_for_none(bounds: Array, start: Array) -> Mask:
    sizes = np.abs(bounds)
    digits = np.log10(np.clip(sizes, 1, _FAR_FROM_ZERO))
    # The tolerance takes in 999,999 and its like.
    is_round = np.abs(digits - digits.round()) < 1e-3
    far: Mask = (sizes >= _FAR_BOUND * np.maximum(np.abs(start), 1)) & (is_round | (start != 0))
    return far


def first_steps(start: Array, lower: Array, upper: Array, steps: Array) -> Array:
    width = upper - lower
    bounds = np.array([lower, upper])
    is_far = _stands_for_none(bounds, start)
    size = np.maximum(np.abs(start), np.where(is_far, 0, np.abs(bounds - start)).max(axis=0))
    # A start of 0 says nothing about an open variable, so its first step is 1, as in NOMAD.
    scale = FIRST_STEP_SHARE * np.where(is_far.any(axis=0), np.where(size > 0, size, 10.0), width)
    return np.where(width > 0, np.maximum(scale, steps), 1.0)
