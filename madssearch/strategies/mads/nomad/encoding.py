"""The numbers that NOMAD sees in one iteration.

NOMAD compares with an absolute tolerance of 1e-13 and stops at a mesh of that size. So each iteration is
shown the problem anew, centred on the incumbent and magnified. No comparison changes its result.
"""

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.problem.problem import Problem
from madssearch.records.history import History
from madssearch.strategies.mads.barrier import Barrier
from madssearch.strategies.mads.mesh import Mesh, level_of, size_of

# NOMAD rounds directions to at most this many decimals of the frame: a subset of any finer mesh of ours.
_FINEST_DECADES = 10
# Outputs are magnified until a difference in the last digit of a double exceeds NOMAD's tolerance.
_MAGNIFICATION = 1e4
# What NOMAD is shown for the smallest gain or violation; its square is still above the tolerance.
_VISIBLE = 1e-5


class Coordinates:
    """The axes from the incumbent: in grid steps, or in the power of ten of the current frame."""

    def __init__(self, problem: Problem, mesh: Mesh, centre: Array) -> None:
        self._problem, self._centre, self._free = problem, problem.axes.of(centre), problem.free
        self._level = mesh.level
        self.granular = mesh.granular[self._free]
        level, anchor = mesh.level[self._free], mesh.anchor[self._free]
        self._decades = np.where(self.granular, 0, np.minimum(level // 3, anchor))
        self._unit = mesh.unit[self._free] * 10.0**self._decades
        apart = np.minimum(anchor - self._decades, _FINEST_DECADES)
        self.frame = size_of(level - 3 * self._decades)
        self.mesh = np.where(self.granular, np.round(mesh.mesh_size[self._free] / self._unit), 10.0**-apart)
        self.initial_frame = 10.0 ** np.where(self.granular, anchor, apart)
        self.lower, self.upper = self._encode(np.array([problem.axes.lower, problem.axes.upper]))

    def encode(self, points: Array) -> Array:
        return self._encode(self._problem.axes.of(points))

    def _encode(self, coordinates: Array) -> Array:
        encoded = (coordinates - self._centre) / self._unit
        return np.where(self.granular, np.round(encoded), encoded)

    def decode(self, encoded: Array) -> Array:
        axes, moved = self._problem.axes, self._centre + encoded * self._unit
        # A point that NOMAD put on a bound comes back a rounding error away from it.
        for bound in (axes.lower, axes.upper):
            is_on_bound = (np.abs(moved - bound) <= 1e-12 * self._unit) & (moved != self._centre)
            moved = np.where(is_on_bound, bound, moved)
        return self._problem.at(moved)

    def decode_frame(self, frame: Array) -> Indices:
        level = self._level.copy()
        level[self._free] = level_of(frame) + 3 * self._decades
        return level


class OutputTexts:
    """A row's outputs as NOMAD reads them. The last is the row itself, by which we know it again."""

    def __init__(self, history: History, barrier: Barrier) -> None:
        self._history, self._ranking = history, barrier.ranking
        # While no point meets the unrelaxable constraints, NOMAD minimises their violation alone.
        self._blocked = barrier.blocked is not None
        self._reference = self._objective(barrier.incumbent)
        sizes = np.abs(history.f[np.abs(history.f) > 0]) if self._reference == 0 else [abs(self._reference)]
        self.f_unit = max(min(sizes, default=1.0), 1e-100) / _MAGNIFICATION
        centre = barrier.infeasible_centre
        h = 1.0 if centre is None else barrier.ranking.h(centre)
        self._c_unit = barrier.ranking.scale * max(np.sqrt(h), 1e-30) / _MAGNIFICATION
        self.types = f"OBJ {'PB ' * (0 if self._blocked else history.inequalities.shape[1])}EXTRA_O"

    def text(self, row: int | None) -> str:
        """Empty for a point that NOMAD should treat as failed."""
        history = self._history
        if row is None or history.failed[row] or (not self._blocked and self._ranking.unrelaxable_h(row) > 0):
            return ""
        gain = self._objective(row) - self._reference
        values = [float(gain / self.f_unit + np.sign(gain) * _VISIBLE)]
        if not self._blocked:
            c = np.clip(history.inequalities[row] / self._c_unit, -1e150, 1e150)
            values += np.where(history.inequalities[row] > 0, np.maximum(c, _VISIBLE), c).tolist()
        return " ".join(map(repr, [*values, int(row)]))

    def _objective(self, row: int) -> float:
        return float(self._ranking.unrelaxable_h(row) if self._blocked else self._history.f[row])
