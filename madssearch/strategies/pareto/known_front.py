"""The front of a view's evaluations, kept up to date as they come."""

from collections import Counter

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.engine.protocol import SearchState
from madssearch.engine.view import View
from madssearch.records.front import extent, non_dominated
from madssearch.records.history import revisions
from madssearch.strategies.pareto.upper_bounds import LocalUpperBounds

SOURCE = "front"
"""In the history, for a point from the front's own models, and for a batch from several sources."""
MARGIN = 0.1
"""Hypervolume counts up to this share of the ranges beyond the front, so that its ends add some."""


class KnownFront:
    def __init__(self, view: View, state: SearchState) -> None:
        self.view, self.history, self.state = view, view.history, state
        self._bounds = LocalUpperBounds.empty(1)
        self._gains: list[float] = []
        self._revisions = 0
        self._least_violation, self._copies = np.inf, Counter[bytes]()

    @property
    def bounds(self) -> LocalUpperBounds:
        self._update()
        return self._bounds

    @property
    def gains(self) -> list[float]:
        """The hypervolume that each row of the history added, or the share that it took off the violation."""
        self._update()
        return self._gains

    @property
    def size(self) -> int:
        """With the points that tie in every objective, of which the bounds hold one."""
        return sum(self._copies[(point + 0.0).tobytes()] for point in self.bounds.front)

    def anchors(self) -> Indices:
        """The rows of the front. While it has none, the least infeasible row."""
        return self.bounds.rows if len(self.bounds.rows) else np.array([self.view.ranking.best])

    def extent(self) -> tuple[Array, Array]:
        """The least value of each objective on the front, and a positive range."""
        return self._extent(self.anchors(), len(self.history))

    def _extent(self, rows: Indices, known: int) -> tuple[Array, Array]:
        objectives = self.history.objectives[:known]
        lowest, ranges = extent(objectives[rows])
        if not ranges.all():
            spread = np.median(np.abs(objectives[~self.history.failed[:known]] - lowest), axis=0)
            ranges = np.select([ranges > 0, spread > 0, lowest != 0], [ranges, spread, np.abs(lowest)], 1.0)
        return lowest, ranges

    def _update(self) -> None:
        if self._revisions != revisions(self.history):
            self._begin_again()
        for row in range(len(self._gains), len(self.history)):
            maxcv, least, point = self.history.maxcv[row], self._least_violation, self.history.objectives[row]
            self._least_violation = float(np.fmin(maxcv, least))
            self._gains.append(float(1 - maxcv / least) if maxcv < least else 0.0)
            if not len(self._bounds.rows):
                self._bounds = LocalUpperBounds.empty(point.size)
            if maxcv == 0:
                self._copies[(point + 0.0).tobytes()] += 1
                before, self._bounds = self._bounds, self._bounds.adding(row, point)
                if self._bounds is not before:
                    lowest, ranges = self._extent(self._bounds.rows, row + 1)
                    reference = lowest + (1 + MARGIN) * ranges
                    self._gains[row] = before.gains(point[None], reference, ranges).sum()

    def _begin_again(self) -> None:
        """After new estimates of the rows. Each keeps the gain that it was credited with."""
        history, known = self.history, len(self._gains)
        self._revisions, self._bounds = (
            revisions(history),
            LocalUpperBounds.empty(history.objectives.shape[1]),
        )
        self._least_violation = float(np.fmin.reduce(history.maxcv[:known], initial=np.inf))
        rows = np.flatnonzero(history.maxcv[:known] == 0)
        self._copies = Counter((point + 0.0).tobytes() for point in history.objectives[rows])
        for row in rows[non_dominated(history.objectives[rows])].tolist():
            self._bounds = self._bounds.adding(row, history.objectives[row])
