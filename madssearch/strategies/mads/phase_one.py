"""Following the violation while no evaluation has an objective.

A blackbox may skip its simulation where a cheap constraint is broken, and give only that constraint. These
evaluations are failures, but they show the way. So the loop is run on the constraints alone, until one works.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from madssearch.core.arrays import Array, Mask
from madssearch.engine.run import Run, Steps
from madssearch.problem.outputs import FAILURE_MAGNITUDE, Outputs
from madssearch.records.exchange import Evaluation, Reply
from madssearch.records.history import outputs_of

Loop = Callable[[Run], Steps[None]]


def shows_the_way(run: Run) -> bool:
    """Whether each failure that gave constraints breaks them, and not all by as much, as with a flag."""
    sizes = {_violation(outputs) for outputs in outputs_of(run.history) if _given(outputs).any()}
    return len(sizes) > 1 and 0 not in sizes


def follow_violation(run: Run, loop: Loop, patience: float) -> Steps[None]:
    """Ends when nothing is violated or an evaluation works, or after `patience` evaluations without gain."""
    history = run.history
    first = min((outputs for outputs in outputs_of(history) if _given(outputs).any()), key=_violation)

    def seen_from(row: int) -> list[Evaluation]:
        rows = zip(history.x[row:], outputs_of(history)[row:], strict=True)
        return [Evaluation(np.array(x), _constraints_alone(outputs, first), "start") for x, outputs in rows]

    settings = replace(run.settings, initial=seen_from(0), f_target=-np.inf, ftol=0.0, max_iterations=None)
    least, gained_at = _violation(first), len(history)
    with closing(
        loop(Run(replace(run.problem, unrelaxable=(), equalities=(), equality_tol=()), settings))
    ) as steps:
        request = next(steps, None)
        while request is not None and len(history) - gained_at < patience:
            size = len(history)
            yield from run.evaluate(request.points, request.source)
            while len(run.pending):
                yield from run.wait()
            for outputs in outputs_of(history)[size:]:
                if _given(outputs).any() and _violation(outputs) < least:
                    least, gained_at = _violation(outputs), len(history)
            if not least or not history.failed.all() or len(history) == size:
                return
            try:
                request = steps.send(Reply(seen_from(size)))
            except StopIteration:
                return


def _given(outputs: Outputs) -> Mask:
    return np.abs(outputs.c) < FAILURE_MAGNITUDE


def _excess(outputs: Outputs) -> Array:
    return np.where(_given(outputs), np.maximum(outputs.c, 0.0), 0.0)


def _violation(outputs: Outputs) -> float:
    return float(_excess(outputs).sum())


def _constraints_alone(outputs: Outputs, first: Outputs) -> Outputs:
    """Those that `first` has. Later checks, which a blackbox makes once these pass, are summed up as f."""
    columns = _given(first)
    if outputs.c.size != columns.size:
        return Outputs()
    return Outputs(float(_excess(outputs)[~columns].sum()), outputs.c[columns])
