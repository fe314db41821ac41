"""Turns of the one loop, each on an ε-constraint problem: an end of the front, or a gap in it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.engine.run import Run
from madssearch.problem.labels import Labels, holding_labels
from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Request
from madssearch.records.front import LEAST_TRADE
from madssearch.searches.trust_region.fit import training_size
from madssearch.strategies.categorical.branch import Branch
from madssearch.strategies.mads.loop import mads
from madssearch.strategies.pareto.gaps import Gaps
from madssearch.strategies.pareto.run import FrontRun

# A turn ends after this many evaluations, and one for every two variables, without progress. That is this
# share of its objective's range, or of its violation.
_PATIENCE, _OF_RANGE, _OF_VIOLATION = 3, 3e-3, 0.1
# A turn's first steps go as far as the points that give it slopes, since a front may be tiny beside the
# bounds. At an end, which may have far to go, that share of the first frame is taken to this power.
_END_POWER = 0.25


@dataclass(frozen=True, eq=False)
class Aim:
    """From the row `start`, minimise one objective, with each other at most its ceiling."""

    start: int
    objective: int
    ceilings: Array


def ends(run: FrontRun) -> Iterator[Aim]:
    for number in count():
        anchors, objectives = run.anchors(), run.history.objectives
        objective = number % objectives.shape[1]
        start = anchors[objectives[anchors, objective].argmin()]
        yield Aim(int(start), objective, np.full(objectives.shape[1], np.inf))


def gaps(run: FrontRun) -> Iterator[Aim]:
    """A turn starts from the worst of a gap's points in its objective, and has the middle for ceilings."""
    untried, fallback = Gaps(run), ends(run)
    while True:
        if len(run.zones.rows) < 2:
            yield next(fallback)
            continue
        gap = untried.take_largest()
        place = run.rng.integers(len(gap.rows))
        objective = np.flatnonzero(gap.is_bounded)[place]
        ceilings = np.where(gap.is_bounded, gap.middle, np.inf)
        ceilings[objective] = np.inf
        yield Aim(int(gap.rows[place]), int(objective), ceilings)


class Turns:
    """Each turn takes one point at a time. While all wait for theirs, a free worker begins another."""

    def __init__(self, run: FrontRun, aims: Iterator[Aim]) -> None:
        self._run, self._aims = run, aims
        self._turns: list[Turn] = []
        self.source = ""

    def propose(self, underway: Array) -> Array | None:
        for turn in self._ready(set(self._run.problem.keys(underway))):
            if (request := turn.next_request()) is not None:
                self.source = request.source
                return np.array(request.points[0])
            turn.close()
            self._turns.remove(turn)
        return None

    def close(self) -> None:
        for turn in self._turns:
            turn.close()

    def _ready(self, busy: set[bytes]) -> Iterator["Turn"]:
        yield from [turn for turn in self._turns if busy.isdisjoint(self._run.problem.keys(turn.asked))]
        self._turns.append(Turn(self._run, next(self._aims)))
        yield self._turns[-1]


class Turn(Branch):
    """It is told of the evaluations near its start, and of all later ones. It keeps the start's labels."""

    _whole: FrontRun

    def __init__(self, whole: FrontRun, aim: Aim) -> None:
        self._aim, (self._lowest, self._ranges) = aim, whole.extent()
        x, labels, n = whole.history.x, Labels(whole.problem), whole.problem.free.size
        rows = np.flatnonzero(labels.match(x, labels.of(x[aim.start])))
        distances = np.linalg.norm((x[rows] - x[aim.start]) / whole.problem.scale, axis=1)
        order = np.argsort(distances, kind="stable")
        self._is_end = np.isinf(aim.ceilings).all()
        self._frame = (min(distances[order[: n + 2][-1]], 1.0) or 1.0) ** (_END_POWER if self._is_end else 1)
        super().__init__(whole, mads, x[aim.start], rows[order[: training_size(n)]])
        self.asked = x[:0]
        self._marks: list[int] = []
        self._patience = self._left = _PATIENCE + n // 2

    def next_request(self) -> Request | None:
        """For one new point, once the last is no longer underway. None if the turn has ended."""
        while True:
            if len(self.asked):
                self._answer(self.asked, self.asked[:0])
            if (request := self._next_request()) is None or self._is_in_vain():
                return None
            self.asked = request.points
            if self._whole.is_new(request.points).any():
                return request

    def _is_in_vain(self) -> bool:
        """Progress is as in a filter method, since a descent may stay infeasible for a long way."""
        run, history = self.run, self.run.history
        # The front may have grown a thousandfold since the turn began.
        least_gain = _OF_RANGE * max((self._whole.extent()[1] / self._ranges)[self._aim.objective], 1)
        for row in (run.best, *map(run.row_of, self.asked)):
            if row is not None and not history.failed[row]:
                is_nearer = history.maxcv[row] < (1 - _OF_VIOLATION) * history.maxcv[self._marks]
                is_lower = history.f[row] < history.f[self._marks] - least_gain
                if (is_nearer | is_lower).all():
                    # A feasible gain has filled a gap, and the next gap offers more than polishing would.
                    is_filled = self._marks and not self._is_end and history.maxcv[row] == 0
                    self._marks, self._left = [*self._marks, row], 1 if is_filled else self._patience
        self._left -= 1
        return self._left < 0

    def _begin(self, start: Array, rows: Indices) -> Run:
        whole = self._whole
        # The whole run keeps the limits. A turn must not see them, or the budget would change its course.
        settings = replace(
            whole.settings,
            initial=self._evaluations({row: whole.history.x[row] for row in rows.tolist()}),
            seed=int(whole.rng.integers(2**63)),
            max_evals=2**62,
            max_time=None,
            max_iterations=None,
            batch_size=1,
            several_objectives=False,
            checks_randomness=False,
        )
        problem = holding_labels(whole.problem, start)
        scale = np.maximum(self._frame * problem.scale, problem.granularity)
        return Run(replace(problem, scale=scale, fine_scale=None), settings)

    def _outputs(self, row: int) -> Outputs:
        history, aim = self._whole.history, self._aim
        if history.failed[row]:
            return Outputs()
        shares = (history.objectives[row] - self._lowest) / self._ranges
        excess = ((history.objectives[row] - aim.ceilings) / self._ranges)[np.isfinite(aim.ceilings)]
        # A little of the others, so that of two points that tie in its objective it takes the undominated.
        f = shares[aim.objective] + LEAST_TRADE * shares.sum()
        return Outputs(float(f), np.append(history.c[row], excess))
