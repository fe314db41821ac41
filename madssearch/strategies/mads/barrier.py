"""The incumbents: Audet and Dennis, "A progressive barrier for derivative-free nonlinear programming".

NOMAD updates the barrier in a poll. This class carries it between polls and enters search points.
"""

from collections.abc import Sequence

import numpy as np

from madssearch.records.ranking import Ranking

# NOMAD keeps every infeasible point below h_max, and each costs time in every later iteration.
_MOST_INFEASIBLE = 30


class Barrier:
    """Rows of the history: the best feasible one, and the infeasible ones below h_max.

    Until some point meets the unrelaxable constraints, `blocked` is the one that comes closest.
    """

    def __init__(self, ranking: Ranking) -> None:
        self.ranking, self._history = ranking, ranking.history
        self.clear()

    def clear(self) -> None:
        self.feasible: int | None = None
        self.infeasible: list[int] = []
        """In NOMAD's order, on which its updates depend."""
        self._least_infeasible: int | None = None
        self.blocked: int | None = None

    @property
    def incumbent(self) -> int:
        """The best feasible point, or else the least infeasible."""
        return next(row for row in (self.feasible, self._least_infeasible, self.blocked) if row is not None)

    @property
    def infeasible_centre(self) -> int | None:
        """The infeasible point that NOMAD polls around."""
        return min(self.infeasible, key=lambda row: self._h_then_f(row)[::-1], default=None)

    @property
    def centres(self) -> tuple[int | None, ...]:
        return self.feasible, self.infeasible_centre, self.blocked

    @property
    def rows(self) -> list[int]:
        return [row for row in (self.feasible, *self.infeasible, self.blocked) if row is not None]

    def offer(self, row: int) -> bool:
        """Enter a point that NOMAD did not ask for, and say whether it is the new incumbent.

        An infeasible point enters only with the least h so far, and then h_max drops to it. Keeping every
        undominated search point would cost one poll apiece, as NOMAD retires one in each iteration.
        """
        history = self._history
        if history.failed[row]:
            return False
        if self.ranking.unrelaxable_h(row) > 0:
            if not self.rows or self._closer_than_blocked(row):
                self.blocked = row
                return True
            return False
        self.blocked = None
        if history.maxcv[row] == 0:
            if self.ranking.is_better(row, self.feasible):
                self.feasible = row
                return True
        elif self.ranking.is_better(row, self._least_infeasible):
            self.infeasible, self._least_infeasible = [row], row
            return self.feasible is None
        return False

    def dominates(self, row: int) -> bool:
        """NOMAD's full success, which ends a poll."""
        history = self._history
        if history.failed[row]:
            return False
        if self.blocked is not None or self.ranking.unrelaxable_h(row) > 0:
            return self._closer_than_blocked(row)
        if history.maxcv[row] == 0:
            return self.ranking.is_better(row, self.feasible)
        if (centre := self.infeasible_centre) is None:
            return False
        (h, f), (h_held, f_held) = self._h_then_f(row), self._h_then_f(centre)
        return h <= h_held and f <= f_held and (h, f) != (h_held, f_held)

    def adopt(self, rows: Sequence[int]) -> None:
        """Take over the barrier that NOMAD holds after a poll."""
        self.infeasible = [row for row in rows if self._history.maxcv[row] > 0]
        by_h = self.ranking.best_first(np.array(self.infeasible, dtype=np.intp)).tolist()
        self._least_infeasible = by_h[0] if by_h else None
        if len(by_h) > _MOST_INFEASIBLE:
            kept = {*by_h[: _MOST_INFEASIBLE // 2], self.infeasible_centre}
            self.infeasible = [row for row in self.infeasible if row in kept]
        for row in rows:
            if self._history.maxcv[row] == 0:
                self.offer(row)

    def _closer_than_blocked(self, row: int) -> bool:
        distance = self.ranking.unrelaxable_h
        return self.blocked is not None and bool(distance(row) < distance(self.blocked))

    def _h_then_f(self, row: int) -> tuple[float, float]:
        return self.ranking.h(row), float(self._history.f[row])
