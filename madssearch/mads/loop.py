"""Algorithm 3 of Audet, Le Digabel and Saltet, "Quantifying uncertainty with ensembles of surrogates for
blackbox optimization", as a generator that yields requests for evaluations and is sent the replies.
"""

from collections.abc import Callable
from contextlib import closing

from madssearch.core.result import Status
from madssearch.mads.poll_step import Poll
from madssearch.mads.run import Run, Steps, Stop
from madssearch.mads.search_step import search_step
from madssearch.mads.start import evaluate_starts, scatter

IterationHook = Callable[[Run], None]


def mads(run: Run, after_iteration: IterationHook | None = None) -> Steps[None]:
    with closing(Poll(run)) as poll:
        try:
            yield from evaluate_starts(run, mads)
            while run.nit != run.settings.max_iterations:
                run.check_limits()
                yield from _iterate(run, poll)
                run.nit += 1
                if after_iteration is not None:
                    after_iteration(run)
            status = Status.MAX_ITERATIONS
        except Stop as stop:
            status = stop.status
    while len(run.pending):
        yield from run.wait()
    run.status = status


def _iterate(run: Run, poll: Poll) -> Steps[None]:
    if (yield from search_step(run)):
        run.converged = False
    elif run.converged:
        raise Stop(Status.CONVERGED)
    elif not (yield from poll.step()):
        run.converged = poll.exhausted
        # A pass/fail constraint gives the poll no slope to follow, so look further afield.
        if run.barrier.blocked is not None and (yield from scatter(run)):
            run.mesh.reset()
            run.converged = False
