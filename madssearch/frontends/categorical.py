"""Checking the option `categorical` against the rest of the problem."""

from collections.abc import Sequence

from madssearch.core.arrays import Array

# Every label is tried, so more than this are a range that was meant to be an integer, or to be bounded.
_MOST_LABELS = 10_000


def check_categorical(indices: Sequence[int], bounds: Array, steps: Array, linear: Array) -> None:
    """`bounds` has a row of lower and one of upper bounds, and `linear` one for each linear constraint."""
    for i in indices:
        if i >= steps.size:
            raise ValueError(f"categorical names variable {i}, but there are only {steps.size}, from 0")
        if indices.count(i) > 1:
            raise ValueError(f"categorical names variable {i} twice; it takes indices, not a mask")
        (lower, upper), because = bounds[:, i], f"variable {i} is categorical, so"
        if not upper - lower < _MOST_LABELS:
            raise ValueError(
                f"{because} it needs finite bounds around at most {_MOST_LABELS:,} "
                f"labels, but bounds[{i}] is ({lower}, {upper})"
            )
        if steps[i] not in (0, 1):
            raise ValueError(f"{because} its step is 1, but its granularity is {steps[i]}")
        if linear[:, i].any():
            raise ValueError(
                f"{because} it cannot stand in a linear constraint, which would order "
                "its labels. Let fun return that constraint"
            )
