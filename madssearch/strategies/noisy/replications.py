"""The outputs of all evaluations of each point."""

import numpy as np

from madssearch.core.arrays import Array, Indices, Mask
from madssearch.models.local.regression import Means

# Draws that agree to this share differ by the order of a sum, as with threads.
_ROUNDING = 1e-12
# Draws are copies if each comes this often, and the usual gap between them is this many times the least.
_COPIED, _UNEVEN, _FEWEST_GAPS = 1.6, 2.5, 6


class Replications:
    """Rows of f and c, filed under the rows of a history. Failures are left out."""

    def __init__(self) -> None:
        self._draws: dict[int, list[Array]] = {}
        self._summaries: dict[int, tuple[Array, Array]] = {}
        self._stale: set[int] = set()
        self.has_repeats = False
        self.varies: Mask = np.empty(0, dtype=bool)
        """The outputs that have been seen to differ at one point."""

    def add(self, row: int, outputs: Array) -> None:
        draws = self._draws.setdefault(row, [])
        draws.append(outputs)
        self._stale.add(row)
        self.has_repeats |= len(draws) > 1
        differs = np.abs(outputs - draws[0]) > _ROUNDING * np.abs(outputs)
        self.varies = differs | self.varies if self.varies.size else differs

    @property
    def rows(self) -> Indices:
        return np.array(sorted(self._draws), dtype=np.intp)

    @property
    def repeated(self) -> Indices:
        """The rows with more than one draw."""
        return np.array([row for row, draws in self._draws.items() if len(draws) > 1], dtype=np.intp)

    def count(self, row: int) -> int:
        return len(self._draws.get(row, ()))

    def of(self, row: int) -> Array:
        """Each column is sorted, so that the order in which workers finish leaves no trace in a sum."""
        return np.sort(self._draws[row], axis=0)

    def copies(self) -> float:
        """How often each draw comes, if workers that started from one random state repeat each other.

        Counts tie too, but then their distinct values are evenly spaced.
        """
        draws = self.of(max(self._draws, key=self.count))
        for column in draws.T:
            gaps = np.diff(np.unique(column))
            share = len(draws) / (gaps.size + 1)
            if gaps.size >= _FEWEST_GAPS and share >= _COPIED and np.median(gaps) > _UNEVEN * gaps.min():
                return float(share)
        return 1.0

    def means(self, rows: Indices) -> Means:
        for row in self._stale.intersection(rows.tolist()):
            draws = self.of(row)
            # An exact output keeps its last digit.
            mean = draws[0] + (draws - draws[0]).mean(axis=0)
            self._summaries[row] = mean, ((draws - mean) ** 2).sum(axis=0)
            self._stale.remove(row)
        values, squares = np.array([self._summaries[row] for row in rows.tolist()]).transpose(1, 0, 2)
        return Means(values, np.array([len(self._draws[row]) for row in rows.tolist()], dtype=float), squares)
