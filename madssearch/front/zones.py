"""Where a new point would not be dominated: the local upper bounds of Klamroth, Lacour and Vanderpooten, "On
the representation of the search region in multi-objective optimization".

A zone is all that lies below one corner of the front's staircase. In each objective one point of the front
bounds it, or none does. With two objectives, a zone is the gap between neighbours, or lies beyond an end.
"""

import numpy as np

from madssearch.core.arrays import Array, Indices

OPEN = -1
"""In place of a row, where no point bounds a zone."""


class Zones:
    def __init__(self) -> None:
        self.rows: Indices = np.empty(0, dtype=np.intp)
        """Those of the front. Of points with the same objectives it has the first."""
        self._start(1)

    def _start(self, count: int) -> None:
        self.front: Array = np.empty((0, count))
        self.bounding: Indices = np.full((1, count), OPEN)
        """For each zone and objective, the row that bounds it."""
        self.points: Array = np.where(np.eye(count, dtype=bool), np.inf, -np.inf)[None]
        """The objectives of those rows."""
        self.tries: Array = np.zeros(1)

    @property
    def corners(self) -> Array:
        return self.points.diagonal(axis1=1, axis2=2)

    def add(self, row: int, point: Array) -> None:
        if not len(self.rows):
            self._start(point.size)
        if (self.front <= point).all(axis=1).any():
            return
        stays = (self.front < point).any(axis=1)
        self.rows, self.front = np.append(self.rows[stays], row), np.vstack([self.front[stays], point])
        # In a tie the newer point counts as the lower, which puts all points in general position.
        is_split = (point <= self.corners).all(axis=1)
        others = np.where(np.eye(point.size, dtype=bool), -np.inf, self.points[is_split]).max(axis=1)
        parents, objectives = np.nonzero(point > others)
        order = np.append(np.flatnonzero(~is_split), np.flatnonzero(is_split)[parents])
        self.bounding, self.points, self.tries = self.bounding[order], self.points[order], self.tries[order]
        children = np.arange(len(order) - len(parents), len(order))
        self.bounding[children, objectives], self.points[children, objectives] = row, point
        self.tries[children] = 0
