"""A run with several objectives, whose result is a front."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import OptimizeResult

from madssearch.core.arrays import Array, Indices
from madssearch.engine.result import MESSAGES, Status
from madssearch.engine.run import Observer, Run
from madssearch.engine.settings import Settings
from madssearch.problem.problem import Problem
from madssearch.records.exchange import Evaluation
from madssearch.records.front import check_objective_count, extent, front_rows, knee
from madssearch.records.history import outputs_of
from madssearch.strategies.pareto.zones import Zones

SOURCE = "front"
"""In the history, for a point from the front's own models, and for a batch from several sources."""
MARGIN = 0.1
"""Hypervolume counts up to this share of the ranges beyond the front, so that its ends add some."""

# A front can always be filled in further, so a run with no limit ends after this many (n + 1) evaluations.
_DEFAULT_BUDGET = 100
_USED_UP = "No point is left that has not been evaluated, as far as random draws can tell."


class FrontRun(Run):
    def __init__(self, problem: Problem, settings: Settings, observers: Sequence[Observer] = ()) -> None:
        if settings.max_evals is None and settings.max_time is None:
            settings = replace(settings, max_evals=_DEFAULT_BUDGET * (problem.n + 1))
        super().__init__(problem, settings, observers)
        self.zones = Zones.empty(1)
        self.gains: list[float] = []
        """The hypervolume that each row of the history added, or the share that it took off the violation."""
        self._least_violation, self._copies = np.inf, Counter[bytes]()

    @property
    def front_size(self) -> int:
        """With the points that tie in every objective, of which the zones hold one."""
        return sum(self._copies[(point + 0.0).tobytes()] for point in self.zones.front)

    def anchors(self) -> Indices:
        """The rows of the front. While it has none, the least infeasible row."""
        return self.zones.rows if len(self.zones.rows) else np.array([self.barrier.ranking.best])

    def extent(self) -> tuple[Array, Array]:
        """The least value of each objective on the front, and a positive range."""
        objectives = self.history.objectives
        lowest, ranges = extent(objectives[self.anchors()])
        if not ranges.all():
            spread = np.median(np.abs(objectives[~self.history.failed] - lowest), axis=0)
            ranges = np.select([ranges > 0, spread > 0, lowest != 0], [ranges, spread, np.abs(lowest)], 1.0)
        return lowest, ranges

    def _enter(self, evaluation: Evaluation) -> int | None:
        if (row := super()._enter(evaluation)) is None:
            return None
        maxcv, least = self.history.maxcv[row], self._least_violation
        self._least_violation = float(np.fmin(maxcv, least))
        self.gains.append(float(1 - maxcv / least) if maxcv < least else 0.0)
        point = self.history.objectives[row]
        if not len(self.zones.rows):
            self.zones = Zones.empty(point.size)
        if maxcv == 0:
            self._copies[(point + 0.0).tobytes()] += 1
            before, self.zones = self.zones, self.zones.adding(row, point)
            if self.zones is not before:
                lowest, ranges = self.extent()
                self.gains[row] = before.gains(point[None], lowest + (1 + MARGIN) * ranges, ranges).sum()
        return row

    def _check_indices(self) -> None:
        check_objective_count(self.log.objectives.shape[1])
        super()._check_indices()

    def design(self) -> Array:
        """The knee; without one the least infeasible point, or the start if every evaluation has failed."""
        if not len(rows := front_rows(self.log)):
            return np.array(super().result().x)
        return np.array(self.log.x[rows[knee(self.log.objectives[rows])]])

    def result(self) -> OptimizeResult:
        """A row of `x`, `fun` and `constr` for each point of the front, and their `rows` in `history`."""
        result, log, rows = super().result(), self.log, front_rows(self.log)
        message = result.message.replace(MESSAGES[Status.CONVERGED], _USED_UP)
        if (closest := self._log_ranking.answer) is not None and not len(rows):
            closest = int(np.flatnonzero((log.x == result.x).all(axis=1))[0])
            message = message.replace("; x is", f"; history.x[{closest}] is")
        # A failed evaluation may still have shown the number of objectives.
        count = max((len(outputs.objectives) for outputs in outputs_of(log)), default=1)
        fun = log.objectives[rows] if len(rows) else np.empty((0, count))
        result.update(x=log.x[rows], fun=fun, constr=log.c[rows], message=message)
        result.update(rows=rows, knee=knee(result.fun) if len(rows) else None)
        return result
