"""Equalities: the tolerance that one has by default, and which entries of c are its two sides."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.problem.goal import EQUALITY_TOL, DefaultTolerance, Limit
from madssearch.problem.outputs import Outputs

# The default is 1e-6 from the small size to the large, which an output with six decimals can meet. It is
# relative for a smaller size, which 1e-6 would swallow, and from the huge one on, where doubles are coarse.
_SMALL_SIZE, _LARGE_SIZE, HUGE_SIZE = 1e-3, 1e4, 1e8


def default_tolerance(size: float) -> float:
    """For an equality of this size; 0 if that is not known yet."""
    # From the large size to the huge, the square joins the absolute tolerance to the relative one.
    joining = max(min(size, HUGE_SIZE) / _LARGE_SIZE, 1.0) ** 2
    factor = joining if _SMALL_SIZE <= size < HUGE_SIZE else size
    return float(f"{EQUALITY_TOL * factor:.3g}") if size else EQUALITY_TOL


def with_tolerances(limit: Limit, tolerances: Sequence[float]) -> Limit:
    """One for all entries of the limit, or one for each."""
    if len({(type(each), each) for each in tolerances}) == 1:
        return replace(limit, tolerance=tolerances[0], tolerances=())
    lower, upper = (tuple(np.full(len(tolerances), end).tolist()) for end in (limit.lower, limit.upper))
    return replace(limit, lower=lower, upper=upper, tolerance=max(tolerances), tolerances=tuple(tolerances))


def sized(limit: Limit, size_if_zero: float = 0.0) -> Limit:
    """With a default tolerance fitted to the limit's own numbers. One that the user gave stays."""
    if not isinstance(limit.tolerance, DefaultTolerance) or limit.tolerances:
        return limit
    ends = list(zip(limit.lower, limit.upper, strict=True))
    fitted = {low: default_tolerance(abs(low) or size_if_zero) for low, high in ends if low == high}
    # The other entries have no use for one. They keep the limit to one tolerance where that will do.
    spare = float(next(iter(fitted.values()), limit.tolerance))
    return with_tolerances(limit, [fitted[low] if low == high else spare for low, high in ends])


def declared_sides(
    limits: Sequence[Limit], equalities: Sequence[int], equality_tol: Sequence[float], outputs: Outputs
) -> tuple[Indices, Array]:
    """See `Problem.equality_sides`."""
    count, first = outputs.c.size, 0
    other = np.full(count + len(equalities), -1)
    tolerance = np.full(other.size, np.inf)
    pairs: list[tuple[Indices, Sequence[float]]]
    pairs = [(np.array([equalities, range(count, other.size)], dtype=np.intp), equality_tol)]
    for limit in limits:
        size = limit.size(outputs.named)
        columns, first = limit.columns(size, first), first + limit.width(size)
        both = ((columns >= 0) & (columns < count)).all(axis=0)
        room = np.where(np.equal(limit.lower, limit.upper), limit.room, np.inf)
        pairs.append((columns[:, both], np.broadcast_to(room, size)[both].tolist()))
    for sides, rooms in pairs:
        other[sides], tolerance[sides] = sides[::-1], rooms
    return other, tolerance
