"""Pumping the loop with an evaluator, and ending cleanly whatever happens."""

import contextlib
from collections.abc import Iterator, Sequence

from scipy.optimize import OptimizeResult

from madssearch.analysis.result import with_knee, with_multipliers
from madssearch.core.arithmetic import own_arithmetic, users_code
from madssearch.engine.result import Status
from madssearch.engine.run import Observer, Run, Steps
from madssearch.engine.settings import Settings
from madssearch.problem.problem import Problem
from madssearch.records.exchange import Evaluation, Evaluator, Reply, Request
from madssearch.strategies.mads.loop import IterationHook, mads
from madssearch.strategies.noisy.loop import noisy_mads
from madssearch.strategies.noisy.run import NoisyRun
from madssearch.strategies.pareto.loop import trace_front
from madssearch.strategies.pareto.run import FrontRun


@own_arithmetic()
def solve(
    problem: Problem,
    settings: Settings,
    evaluator: Evaluator,
    observers: Sequence[Observer] = (),
    after_iteration: IterationHook | None = None,
) -> OptimizeResult:
    """Run to the end, and close the evaluator. Any exception leaves with the run so far as `result`.

    An observer is called as `observer(run, evaluation)` after each evaluation is recorded.
    `after_iteration(run)` may raise `Stop`.
    """
    run, loop = begin(problem, settings, observers, after_iteration)
    with carrying_result(run):
        try:
            request = advance(loop, None)
            while request is not None:
                with users_code():
                    reply = evaluator.evaluate(request)
                request = advance(loop, reply)
        except BaseException:
            loop.close()
            # The first error is the one to report, whatever else goes wrong on the way out.
            with contextlib.suppress(Exception):
                record_leftovers(run, evaluator.close())
            raise
        record_leftovers(run, evaluator.close())
    return result_of(run)


def result_of(run: Run) -> OptimizeResult:
    if isinstance(run, FrontRun):
        return with_knee(run.result(), run.problem, run.design())
    return with_multipliers(run.result(), run.problem, run.prices if isinstance(run, NoisyRun) else None)


def begin(
    problem: Problem, settings: Settings, observers: Sequence[Observer], hook: IterationHook | None = None
) -> tuple[Run, Steps[None]]:
    """A run, and the loop that carries it out."""
    if settings.several_objectives:
        front = FrontRun(problem, settings, observers)
        return front, trace_front(front, hook)
    if settings.noise is None:
        run = Run(problem, settings, observers)
        return run, mads(run, hook)
    noisy = NoisyRun(problem, settings, observers)
    return noisy, noisy_mads(noisy, hook)


@own_arithmetic()
def advance(loop: Steps[None], reply: Reply | None) -> Request | None:
    """The loop's next request, or None at its end."""
    try:
        return next(loop) if reply is None else loop.send(reply)
    except StopIteration:
        return None


@own_arithmetic()
def record_leftovers(run: Run, evaluations: Sequence[Evaluation]) -> None:
    for evaluation in evaluations:
        run.record(evaluation)


@contextlib.contextmanager
def carrying_result(run: Run) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        run.status = Status.INTERRUPTED
        # An exception class may forbid new attributes.
        with contextlib.suppress(AttributeError):
            error.result = result_of(run)  # type: ignore[attr-defined]
        raise
