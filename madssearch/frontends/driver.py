"""Pumping the loop with an evaluator, and ending cleanly whatever happens."""

import contextlib
import functools
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from scipy.optimize import OptimizeResult
from threadpoolctl import ThreadpoolController

from madssearch.core.exchange import Evaluation, Evaluator, Reply, Request
from madssearch.core.problem import Problem
from madssearch.core.result import Status
from madssearch.mads.loop import IterationHook, mads
from madssearch.mads.run import Observer, Run, Steps
from madssearch.mads.settings import Settings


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
    run = Run(problem, settings, observers)
    loop = mads(run, after_iteration)
    with carrying_result(run):
        try:
            request = advance(loop, None)
            while request is not None:
                request = advance(loop, evaluator.evaluate(request))
        except BaseException:
            loop.close()
            # The first error is the one to report, whatever else goes wrong on the way out.
            with contextlib.suppress(Exception):
                record_leftovers(run, evaluator.close())
            raise
        record_leftovers(run, evaluator.close())
    return run.result()


def advance(loop: Steps[None], reply: Reply | None) -> Request | None:
    """The loop's next request, or None at its end."""
    with _ONE_BLAS_THREAD:
        try:
            return next(loop) if reply is None else loop.send(reply)
        except StopIteration:
            return None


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
            error.result = run.result()  # type: ignore[attr-defined]
        raise


class _OneBlasThread:
    """Our matrices are small: threads slow them down, and change the last digits from machine to machine.

    The limit is process-wide, so it is counted over threads and lifted while the user's function runs.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    @functools.cached_property
    def _controller(self) -> Any:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()
