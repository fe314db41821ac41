"""A MADS run with the labels held, whose evaluations the whole run pays for."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.engine.run import CHECK, Run, Steps
from madssearch.problem.labels import Labels, holding_labels
from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Evaluation, Reply, Request
from madssearch.records.history import outputs_at, outputs_of
from madssearch.strategies.mads.phase_one import Loop


class Branch:
    """Its searches and its poll see an ordinary problem, and only the evaluations with their labels."""

    def __init__(self, whole: Run, loop: Loop, start: Array, rows: Indices) -> None:
        """Of the evaluations so far it is told of the `rows`, and of any other that it asks for."""
        self._whole, self._labels = whole, Labels(whole.problem)
        self.choice = self._labels.of(start)
        self.rows: list[int] = []
        """The rows of the whole run that it has been told of."""
        self.turns = 0
        self._seen = len(whole.history)
        self.run = self._begin(start, rows)
        self.run.remarks = whole.remarks
        self._loop = loop(self.run)
        self._reply: Reply | None = None
        axes, steps = self.run.problem.axes, whole.problem.granularity[self.run.problem.free]
        self._size = math.prod(((axes.upper - axes.lower) / steps + 1).tolist()) if steps.all() else np.inf
        self.ended = False

    def _begin(self, start: Array, rows: Indices) -> Run:
        whole = self._whole
        initial = self._evaluations({row: whole.history.x[row] for row in rows.tolist()})
        settings = replace(whole.settings, initial=initial, seed=int(whole.rng.integers(2**63)))
        return Run(holding_labels(whole.problem, start), settings)

    def close(self) -> None:
        self._loop.close()

    def step(self) -> Steps[None]:
        """Serve its next request."""
        whole = self._whole
        whole.check_limits()
        unrecorded = 0 if self._reply is None else len(self._reply.done) + len(self._reply.running)
        self.run.max_evals = self.run.nfev + unrecorded + whole.evals_left
        if (request := self._next_request()) is None:
            return
        logged = len(whole.log)
        if request.source == CHECK and not whole.remarks:
            yield from whole.request(request.points, CHECK)
        elif len(request.points):
            yield from whole.evaluate(request.points, request.source)
        elif self._labels.match(whole.pending, self.choice).any():
            yield from whole.wait()
        log = whole.log
        rows = logged + np.flatnonzero(log.source[logged:] == CHECK)
        rows = rows[self._labels.match(log.x[rows], self.choice)]
        checks = [Evaluation(np.array(log.x[row]), outputs_of(log)[row], CHECK) for row in rows]
        self._answer(request.points, whole.pending, checks)

    def _answer(self, asked: Array, running: Array, checks: Sequence[Evaluation] = ()) -> None:
        """Make the reply: what it has `asked` for, and all else that is new and has its labels."""
        whole = self._whole
        fresh = self._seen + np.flatnonzero(self._labels.match(whole.history.x[self._seen :], self.choice))
        found = {row: whole.history.x[row] for row in fresh.tolist()}
        # The two runs may differ on whether points that agree but for rounding are one.
        found |= {row: point for point in asked if (row := whole.row_of(point)) is not None}
        self._seen = len(whole.history)
        running = running[self._labels.match(running, self.choice)]
        self._reply = Reply([*self._evaluations(found), *checks], list(running))

    def _next_request(self) -> Request | None:
        if len(set(self.rows)) < self._size - 0.5:
            with suppress(StopIteration):
                return next(self._loop) if self._reply is None else self._loop.send(self._reply)
        self.ended = True
        return None

    def _evaluations(self, points: dict[int, Array]) -> list[Evaluation]:
        self.rows += points
        return [Evaluation(np.array(x), self._outputs(row), "initial") for row, x in points.items()]

    def _outputs(self, row: int) -> Outputs:
        """A row of the whole run, as its own problem reads it."""
        return outputs_at(self._whole.history, row)
