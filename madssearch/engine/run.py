"""The run: the one place where evaluations are requested, counted and recorded."""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from madssearch.core.arrays import Array
from madssearch.engine.result import Status
from madssearch.engine.settings import Settings
from madssearch.problem.problem import Problem
from madssearch.records.archive import Archive
from madssearch.records.exchange import Evaluation, Reply, Request
from madssearch.records.front import check_objective_count

if TYPE_CHECKING:
    from madssearch.engine.strategy import Strategy

T = TypeVar("T")
Steps = Generator[Request, None, T]
"""A part of a strategy. It yields requests, finds their outcomes in its view, and returns a T."""

Observer = Callable[["Run", Evaluation], None]
IterationHook = Callable[["Run"], None]

CHECK = "check"
"""The source of the evaluations that test for randomness. They are archived, and no view shows them."""

# Without any limit from the user, a run that does not converge ends after this many (n + 1) evaluations.
_DEFAULT_BUDGET = 1000
# Uncounted evaluations spend no budget. A run ends after this many (n + 1) in a row that gain nothing.
_MOST_UNCOUNTED = 100


class Stop(Exception):
    """Ends a strategy from any depth."""

    def __init__(self, status: Status) -> None:
        self.status = status


def default_budget(n: int) -> int:
    return _DEFAULT_BUDGET * (n + 1)


def search_name(search: object) -> str:
    return str(getattr(search, "name", None) or getattr(search, "__name__", None) or type(search).__name__)


class Run:
    """The budget, the points underway and the archive. What to evaluate is up to its strategy.

    An observer is called after each evaluation is recorded. `after_iteration` may raise `Stop`.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        strategy: "type[Strategy]",
        observers: Sequence[Observer] = (),
        after_iteration: IterationHook | None = None,
    ) -> None:
        if strategy.usual_budget and not settings.is_limited:
            settings = replace(settings, max_evals=strategy.usual_budget * (problem.n + 1))
        self.settings, self.archive = settings, Archive(problem)
        self.max_evals: float = settings.max_evals or (
            np.inf if settings.is_limited else default_budget(problem.n)
        )
        self.nfev, self.status, self.workers = 0, Status.RUNNING, settings.workers
        self.running: Sequence[Array] = ()
        """The points that asynchronous workers are still evaluating."""
        self.remarks: list[str] = []
        """Sentences for the result's message."""
        self.after_iteration, self._observers = after_iteration, observers
        self._started = time.monotonic()
        self._has_evaluated, self._uncounted_in_vain = False, 0
        self.view = strategy.view_type(self, problem, settings)
        self.strategy = strategy(self.view)

    @property
    def problem(self) -> Problem:
        return self.view.problem

    @property
    def evals_left(self) -> float:
        return self.max_evals - self.nfev - len(self.running)

    @property
    def seconds_left(self) -> float:
        return (self.settings.max_time or np.inf) - (time.monotonic() - self._started)

    def drive(self) -> Generator[Request, Reply, None]:
        """Pass the strategy's requests on, and record the replies, until it has ended."""
        for evaluation in self.settings.initial:
            self.record(evaluation, paid=False)
        with closing(self.strategy.requests()) as requests:
            for request in requests:
                self._receive((yield request))
        self.status = self.strategy.status

    def check_limits(self) -> None:
        """Those that no view can tell: the time, or without one, evaluations that are not counted."""
        if self.settings.max_time is None:
            if self._uncounted_in_vain >= _MOST_UNCOUNTED * (self.problem.n + 1) + len(self.problem.starts):
                raise Stop(Status.UNCOUNTED)
        elif self._has_evaluated and self.seconds_left <= 0:
            raise Stop(Status.MAX_TIME)

    def record(self, evaluation: Evaluation, *, paid: bool = True) -> None:
        outputs = evaluation.outputs
        if evaluation.outside or (evaluation.source != CHECK and self.view.is_copy(evaluation)):
            self.nfev += paid and outputs.counted
            return
        self.archive.append(evaluation)
        row = None if evaluation.source == CHECK else self.view.enter(evaluation)
        self.nfev += paid and outputs.counted
        if not outputs.failed:
            if self.problem.goal.several:
                check_objective_count(len(outputs.objectives))
            self.archive.check_indices()
        if paid:
            self._has_evaluated = True
            in_vain = not outputs.counted and self.view.best != row
            self._uncounted_in_vain = self._uncounted_in_vain + 1 if in_vain else 0
            for observer in self._observers:
                observer(self, evaluation)

    def _receive(self, reply: Reply) -> None:
        self.running, self.workers, errors = reply.running, reply.workers or self.workers, []
        for evaluation in reply.done:
            try:
                self.record(evaluation)
            except Exception as error:
                # The rest of the batch is paid for, so it is recorded before the error goes on.
                errors.append(error)
        if errors:
            raise errors[0]
