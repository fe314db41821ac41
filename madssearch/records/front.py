"""The front of some evaluations, and its knee. All objectives are minimised, and a row is a point."""

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.records.history import History

# The points that cover a front grow as a power of this, and with more it stays mostly empty.
MOST_OBJECTIVES = 4
# A point that gains less than this share of what it loses against another does not set the front's size.
LEAST_TRADE = 1e-3


def check_objective_count(count: int) -> None:
    if count < 2:
        raise ValueError(
            "a front needs 2 objectives or more, but there is 1. Return [f1, f2], or ([f1, f2], c) with "
            "constraints; for one objective use minimize"
        )
    if count > MOST_OBJECTIVES:
        raise ValueError(
            f"a front can have at most {MOST_OBJECTIVES} objectives, but there are {count}. "
            "Put limits on some of them, as constraints"
        )


def non_dominated(objectives: Array) -> Indices:
    """The rows that no other equals or beats in every objective and beats in one, by the first objective."""
    left, kept = np.lexsort(objectives.T[::-1]), []
    while len(left):
        # Nothing that comes later in this order can dominate it.
        kept.append(left[0])
        gaps = objectives[left[1:]] - objectives[left[0]]
        left = left[1:][(gaps < 0).any(axis=1) | ~gaps.any(axis=1)]
    return np.array(kept, dtype=np.intp)


def front_rows(history: History) -> Indices:
    """The feasible rows that no other feasible row dominates. A point that was repeated counts once."""
    rows = np.flatnonzero(history.maxcv == 0)
    rows = rows[np.sort(np.unique(history.x[rows], axis=0, return_index=True)[1])]
    return rows[non_dominated(history.objectives[rows])]


def extent(front: Array) -> tuple[Array, Array]:
    """The least value of each objective, and its range without the tails."""
    lowest = front.min(axis=0)
    return lowest, front[_without_tails(front)].max(axis=0) - lowest


def knee(front: Array) -> int:
    """The row nearest to the ideal point, which has the best of each objective, in shares of their ranges."""
    rows = _without_tails(front)
    return int(rows[np.linalg.norm(_shares(front, rows), axis=1).argmin()])


def _without_tails(front: Array) -> Indices:
    """The rows but those that trade next to nothing.

    Those are dominated in the sense of Ikeda, Kita and Kobayashi, "Failure of Pareto-based MOEAs: does
    non-dominated really mean near to optimal?".
    """
    rows = np.arange(len(front))
    while True:
        shares, worst = _shares(front, rows), front[rows].argmax(axis=0)
        leads = shares - shares[worst, None]
        gains, losses = leads.max(axis=2), -leads.min(axis=2)
        trades = np.divide(gains, losses, out=np.ones_like(gains), where=losses > 0).min(axis=1)
        if trades.min() >= LEAST_TRADE:
            return rows
        # One at a time, since a long tail makes true ends look like tails too.
        rows = np.delete(rows, worst[trades.argmin()])


def _shares(front: Array, rows: Indices) -> Array:
    """How far these rows are from the least value of each objective, as a share of the farthest of them."""
    gaps = front[rows] - front.min(axis=0)
    ranges = gaps.max(axis=0)
    return np.asarray(gaps / np.where(ranges > 0, ranges, 1.0))
