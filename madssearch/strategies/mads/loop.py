"""Algorithm 3 of Audet, Le Digabel and Saltet, "Quantifying uncertainty with ensembles of surrogates for
blackbox optimization", as a generator that yields requests for evaluations and is sent the replies.
"""

from collections.abc import Callable
from contextlib import closing

from madssearch.engine.result import Status
from madssearch.engine.run import Run, Steps, Stop
from madssearch.strategies.categorical.tournament import Tournament
from madssearch.strategies.mads.poll_step import Poll
from madssearch.strategies.mads.randomness import RandomnessCheck
from madssearch.strategies.mads.scaling import Refinement, settle_scale
from madssearch.strategies.mads.search_step import search_step
from madssearch.strategies.mads.settling import Settling
from madssearch.strategies.mads.start import evaluate_starts, scatter

IterationHook = Callable[[Run], None]

# A failed poll shrinks the frame by a level, of which there are 85. A run that goes well beyond that many
# iterations with no new point has none left to find, whatever its searches ask for.
_MOST_IDLE_ITERATIONS = 200


def mads(run: Run, after_iteration: IterationHook | None = None) -> Steps[None]:
    with closing(Poll(run)) as poll:
        try:
            yield from evaluate_starts(run, mads)
            yield from settle_scale(run)
            if run.problem.categorical:
                with closing(Tournament(run, mads, after_iteration)) as tournament:
                    yield from tournament.play()
            idle, refinement, randomness = 0, Refinement(run), RandomnessCheck(run)
            settling = Settling(run)
            while run.nit != run.settings.max_iterations:
                run.check_limits()
                settling.check()
                if idle == _MOST_IDLE_ITERATIONS:
                    raise Stop(Status.CONVERGED if run.best in poll.settled else Status.MAX_ITERATIONS)
                yield from randomness.step()
                points = len(run.history) + len(run.pending)
                yield from _iterate(run, poll, refinement)
                idle = idle + 1 if len(run.history) + len(run.pending) == points else 0
                run.nit += 1
                if after_iteration is not None:
                    after_iteration(run)
            status = Status.MAX_ITERATIONS
        except Stop as stop:
            status = stop.status
    while len(run.pending):
        yield from run.wait()
    run.status = status


def _iterate(run: Run, poll: Poll, refinement: Refinement) -> Steps[None]:
    restarts = run.restarts
    if (yield from search_step(run)):
        run.converged = False
        if run.restarts > restarts:
            yield from refinement.step()
    elif run.converged:
        if not ((yield from refinement.step()) or (yield from _return_to_answer(run, poll))):
            raise Stop(Status.CONVERGED)
    elif not (yield from poll.step()):
        run.converged = poll.exhausted
        # A pass/fail constraint gives the poll no slope to follow, so look further afield.
        if run.barrier.blocked is not None and (yield from scatter(run)):
            run.mesh.reset()
            run.converged = False


def _return_to_answer(run: Run, poll: Poll) -> Steps[bool]:
    """Say whether MADS goes on, because its last poll was not around the point that the result would report.

    That point may be from a run that a restart cut short, or from an evaluation that ended late.
    """
    while len(run.pending):
        yield from run.wait()
    best = run.best
    if best is None or best in poll.settled or run.history.maxcv[best] > 0:
        return False
    run.take_unseen()
    run.restart(best, run.frame_size)
    run.converged = False
    return True
