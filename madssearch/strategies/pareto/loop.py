"""Tracing a front: a design, and then batches of points from the ways that gain most."""

import math
from contextlib import closing
from itertools import chain, islice
from typing import Protocol

import numpy as np

from madssearch.core.arrays import Array
from madssearch.engine.result import Status
from madssearch.engine.run import Steps, Stop
from madssearch.problem.labels import Labels
from madssearch.problem.outputs import tolerances
from madssearch.strategies.mads.loop import IterationHook, mads
from madssearch.strategies.mads.poll_step import Poll
from madssearch.strategies.mads.scaling import settle_scale
from madssearch.strategies.mads.start import evaluate_all, evaluate_starts
from madssearch.strategies.pareto.gaps import Midpoints
from madssearch.strategies.pareto.guide import Guide, Outlook
from madssearch.strategies.pareto.region import Region
from madssearch.strategies.pareto.run import SOURCE, FrontRun
from madssearch.strategies.pareto.shares import Shares
from madssearch.strategies.pareto.turn import Turns, ends, gaps

# The design has this many (n + 1) points, or one for each label if that is more, up to the second number.
_OPENING, _MOST_LABELS = 2, 40
# When so many ways in a row have no point, a random one is drawn. If so many draws are known, the run ends.
_ASKED, _DRAWS = 10, 2000
# Looking afield finds less in more variables, so beyond this many its claims fall in proportion.
_FEW_VARIABLES = 5
_WHOLE_BOX = Outlook(reach=1, hope=2, explores=True)


class Way(Protocol):
    source: str
    """The name for its latest point in the history."""

    def propose(self, underway: Array) -> Array | None:
        """A new point, chosen to add to those `underway`."""
        ...

    def close(self) -> None: ...


def _ways(run: FrontRun) -> dict[Way, float]:
    """With their claims. docs/pareto.md says what each is for."""
    ranking = run.barrier.ranking
    if np.isfinite(tolerances(run.history.inequalities[ranking.good_rows], ranking.scale)).any():
        # Only a descent can meet an equality. The explorer shows it other labels and basins.
        ends_first = chain(islice(ends(run), run.history.objectives.shape[1]), gaps(run))
        return {Turns(run, ends_first): 3.0, Turns(run, ends(run)): 0.3, Guide(run, _WHOLE_BOX): 0.3}
    afield = _FEW_VARIABLES / max(run.problem.free.size, _FEW_VARIABLES)
    return {
        Turns(run, ends(run)): 0.4,
        Turns(run, gaps(run)): 0.3,
        Midpoints(run): 0.3,
        Guide(run, Outlook(reach=0, hope=0)): 1.0,
        Guide(run, Outlook(reach=0.3, hope=0.5)): 0.7 * afield,
        Guide(run, Outlook(reach=0.5, hope=2, explores=True)): 0.6 * afield,
        Guide(run, _WHOLE_BOX): 0.8 * afield,
    }


def trace_front(run: FrontRun, after_iteration: IterationHook | None = None) -> Steps[None]:
    # This refuses bad lines for NOMAD before anything is paid for. Each turn has a poll of its own.
    Poll(run).close()
    try:
        yield from evaluate_starts(run, mads)
        yield from settle_scale(run)
        if run.settings.max_iterations != 0:
            yield from evaluate_all(run, _opening(run))
        with closing(_Batches(run)) as batches:
            while run.nit != run.settings.max_iterations:
                yield from batches.step()
                run.nit += 1
                if after_iteration is not None:
                    after_iteration(run)
        status = Status.MAX_ITERATIONS
    except Stop as stop:
        status = stop.status
    while len(run.pending):
        yield from run.wait()
    run.status = status


def _opening(run: FrontRun) -> Array:
    labels = min(int(Labels(run.problem).counts.max(initial=0)), _MOST_LABELS)
    wanted = max(_OPENING * (run.problem.free.size + 1), labels)
    batches = max(wanted + 1 - len(run.history), 0) / run.batch_size
    # Once there are points enough for slopes, a few more are not worth a whole batch.
    count = run.batch_size * (round if len(run.history) > run.problem.free.size else math.ceil)(batches)
    return Region(run, reach=1).design(count) if count else np.empty((0, run.problem.n))


class _Batches:
    def __init__(self, run: FrontRun) -> None:
        ways = _ways(run)
        self._run, self._ways, self._shares = run, list(ways), Shares(list(ways.values()))
        self._finders: dict[bytes, int] = {}

    def step(self) -> Steps[None]:
        run, batch, sources = self._run, self._run.pending[:0], set[str]()
        run.check_limits()
        while len(batch) < min(run.batch_size, run.evals_left) and (found := self._find(batch)):
            batch = np.vstack([batch, found[0]])
            sources.add(found[1])
        seen = len(run.history)
        if len(batch):
            yield from run.evaluate(batch, sources.pop() if len(sources) == 1 else SOURCE)
        elif len(run.pending):
            yield from run.wait()
        else:
            raise Stop(Status.CONVERGED)
        for key, gain in zip(run.problem.keys(run.history.x[seen:]), run.gains[seen:], strict=True):
            if (way := self._finders.pop(key, None)) is not None:
                self._shares.credit(way, gain)

    def close(self) -> None:
        for way in self._ways:
            way.close()

    def _find(self, batch: Array) -> tuple[Array, str] | None:
        """A new point that is not in the batch, and its source."""
        run, taken = self._run, set(self._run.problem.keys(batch))
        for _ in range(_ASKED):
            way = self._shares.next_way()
            point = self._ways[way].propose(np.vstack([run.pending, batch]))
            if point is not None and (key := run.problem.key(point)) not in taken:
                self._finders[key] = way
                return point, self._ways[way].source
            self._shares.credit(way, 0.0)
        points = Region(run, reach=1, around=np.arange(len(run.history))).draw(_DRAWS)
        return next(
            ((x, SOURCE) for x in points[run.is_new(points)] if run.problem.key(x) not in taken), None
        )
