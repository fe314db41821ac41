"""The state of a run, and the one place where evaluations are requested, counted and recorded."""

import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.optimize import OptimizeResult

from madssearch.core.arrays import Array, Mask
from madssearch.engine.protocol import SearchState
from madssearch.engine.result import Status, explain_no_freedom, make_result, seems_unbounded
from madssearch.engine.settings import Settings
from madssearch.problem.problem import Problem
from madssearch.records.exchange import Evaluation, Reply, Request
from madssearch.records.history import History, append
from madssearch.records.ranking import Ranking
from madssearch.strategies.mads.barrier import Barrier
from madssearch.strategies.mads.mesh import Mesh

T = TypeVar("T")
Steps = Generator[Request, Reply, T]
"""A part of the loop: it yields requests, is sent their replies, and returns a T."""

Observer = Callable[["Run", Evaluation], None]

CHECK = "check"
"""The source of the evaluations that test for randomness. They are logged, and kept from the searches."""

# Without any limit from the user, a run that does not converge ends after this many (n + 1) evaluations.
_DEFAULT_BUDGET = 1000
# Searches choose a whole batch before any limit is checked, and one of this size can take them a while.
_LARGEST_BATCH = 1000
# Uncounted evaluations spend no budget. A run ends after this many (n + 1) in a row that gain nothing.
_MOST_UNCOUNTED = 100
# MADS needs each search step to be finite, so one is cut off after this many (n + 1) evaluations.
_MOST_PER_STEP = 100
_NOT_A_NUMBER = "an output was missing, NaN, or 1e20 or more in size."


class Stop(Exception):
    """Ends the loop from any depth."""

    def __init__(self, status: Status) -> None:
        self.status = status


def default_budget(n: int) -> int:
    return _DEFAULT_BUDGET * (n + 1)


def search_name(search: object) -> str:
    return str(getattr(search, "name", None) or getattr(search, "__name__", None) or type(search).__name__)


class Run:
    def __init__(self, problem: Problem, settings: Settings, observers: Sequence[Observer] = ()) -> None:
        self.problem, self.settings = problem, settings
        self.history = History(problem.n, problem.equalities, problem.equality_tol)
        """What the searches and the poll work from: one row for each point."""
        self.log = History(problem.n, problem.equalities, problem.equality_tol)
        """Every evaluation as it came, which is the result's history."""
        self.remarks: list[str] = []
        """Sentences for the result's message."""
        self.mesh = Mesh(problem, settings.xtol)
        self.barrier = Barrier(self.history, problem.unrelaxable)
        self.status = Status.RUNNING
        self.nfev = self.nit = self.restarts = self.first_row = 0
        self.converged = False
        limited = settings.max_evals is not None or settings.max_time is not None
        self.may_restart = limited and settings.xtol is None and not settings.ftol
        self.max_evals: float = settings.max_evals or (np.inf if limited else default_budget(problem.n))
        self.batch_size = int(max(min(settings.batch_size, self.max_evals, _LARGEST_BATCH), 1))
        self.most_per_step: float = _MOST_PER_STEP * (problem.n + 1)
        streams = np.random.default_rng(settings.seed).spawn(len(settings.searches) + 2)
        self.rng = streams[0]
        self.search_states = [SearchState(self, stream) for stream in streams[2:]]
        # A search that orders the poll itself does so with its own state, and so with its own models.
        owners = zip(settings.searches, self.search_states, strict=True)
        self.order_state = next(
            (state for search, state in owners if search is getattr(settings.order, "__self__", None)),
            SearchState(self, streams[1]),
        )
        self._observers = observers
        self._started = time.monotonic()
        self._rows: dict[bytes, int] = {}
        self._running: Sequence[Array] = ()
        self._running_keys: set[bytes] = set()
        self._log_ranking = Ranking(self.log, problem.unrelaxable)
        self._unseen: list[int] = []
        self._first_failure, self._lowest_f = "", np.inf
        self._has_evaluated = False
        self._uncounted_in_vain = 0

    @property
    def incumbent(self) -> int:
        return self.barrier.incumbent

    @property
    def frame_size(self) -> Array:
        return self.mesh.frame_size

    @property
    def mesh_size(self) -> Array:
        return self.mesh.mesh_size

    @property
    def collapsed(self) -> bool:
        return self.mesh.collapsed

    @property
    def best(self) -> int | None:
        """The row that the result reports, over all restarts."""
        return self.barrier.ranking.answer

    @property
    def pending(self) -> Array:
        return np.reshape(self._running, (-1, self.problem.n))

    @property
    def evals_left(self) -> float:
        return self.max_evals - self.nfev - len(self._running)

    def project(self, points: Array) -> Array:
        return self.mesh.project(points, self.history.x[self.incumbent])

    def row_of(self, point: Array) -> int | None:
        return self._rows.get(self.problem.key(point))

    def is_running(self, point: Array) -> bool:
        return bool(self._running) and self.problem.key(point) in self._running_keys

    def is_new(self, points: Array) -> Mask:
        unknown = [
            key not in self._rows and key not in self._running_keys for key in self.problem.keys(points)
        ]
        new: Mask = np.array(unknown, dtype=bool) & self.problem.allows(points)
        return new

    def evaluate(self, points: Array, source: str) -> Steps[None]:
        """Request one batch, less its known points and those that the budget cannot pay for."""
        fresh = points[self.is_new(points)]
        distinct = list(dict(zip(self.problem.keys(fresh), fresh, strict=True)).values())
        if distinct:
            yield from self.request(np.array(distinct), source)

    def request(self, points: Array, source: str) -> Steps[None]:
        """Request one batch, known points too, as far as the budget can pay for it."""
        self.check_limits()
        room = int(min(len(points), self.evals_left))
        self._receive((yield Request(points[:room], source)))

    def wait(self) -> Steps[None]:
        """Wait for a running evaluation."""
        self._receive((yield Request(np.empty((0, self.problem.n)), "")))

    def check_limits(self) -> None:
        settings = self.settings
        if self._has_reached_target():
            raise Stop(Status.TARGET_REACHED)
        if seems_unbounded(self.barrier.ranking, self.problem, self._lowest_f):
            raise Stop(Status.UNBOUNDED)
        if self.evals_left <= 0:
            raise Stop(Status.MAX_EVALS)
        if settings.max_time is None:
            if self._uncounted_in_vain >= _MOST_UNCOUNTED * (self.problem.n + 1) + len(self.problem.starts):
                raise Stop(Status.UNCOUNTED)
        elif self._has_evaluated and time.monotonic() - self._started >= settings.max_time:
            raise Stop(Status.MAX_TIME)

    def _has_reached_target(self) -> bool:
        history, best = self.history, self.best
        return best is not None and bool(
            history.maxcv[best] == 0 and history.f[best] <= self.settings.f_target
        )

    def record(self, evaluation: Evaluation, *, paid: bool = True) -> None:
        if evaluation.outside:
            self.nfev += evaluation.outputs.counted
            return
        if self._is_copy(evaluation):
            # The journal of a noisy run holds repeats, which were paid for all the same.
            self.nfev += paid and evaluation.outputs.counted
            return
        append(self.log, evaluation)
        row = self._enter(evaluation)
        self.nfev += paid and evaluation.outputs.counted
        if self.log.failed[-1]:
            self._lowest_f = min(self._lowest_f, evaluation.outputs.f)
            self._first_failure = self._first_failure or evaluation.outputs.note or _NOT_A_NUMBER
        else:
            self._check_indices()
        if paid:
            self._has_evaluated = True
            in_vain = not evaluation.outputs.counted and self.best != row
            self._uncounted_in_vain = self._uncounted_in_vain + 1 if in_vain else 0
            for observer in self._observers:
                observer(self, evaluation)

    def _is_copy(self, evaluation: Evaluation) -> bool:
        """Earlier evaluations and a journal may overlap."""
        return evaluation.source != CHECK and self.row_of(evaluation.x) is not None

    def _enter(self, evaluation: Evaluation) -> int | None:
        """Show a logged evaluation to the searches and the poll, and give its row in their history."""
        # No model could use an earlier evaluation that lies off the plane.
        if evaluation.source == CHECK or not self.problem.in_plane(evaluation.x):
            return None
        row = self._rows[self.problem.key(evaluation.x)] = append(self.history, evaluation)
        self._unseen.append(row)
        return row

    def take_unseen(self) -> list[int]:
        """The rows recorded since the last call, which the barrier has not met."""
        rows, self._unseen = self._unseen, []
        return rows

    def update_barrier(self) -> bool:
        """Offer the unseen rows to the barrier, and say whether the incumbent changed."""
        return sum(self.barrier.offer(row) for row in self.take_unseen()) > 0

    def restart(self, row: int, frame_size: Array | None) -> None:
        self.barrier.clear()
        self.barrier.offer(row)
        self.mesh.reset(frame_size)
        self.restarts += 1
        self.first_row = len(self.history)

    def rescale(self, scale: Array, starts: Array) -> None:
        """Go on with another scale and origin. Only between iterations, and with no point running."""
        self.problem = replace(self.problem, starts=starts, scale=scale, fine_scale=None)
        self.mesh = Mesh(self.problem, self.settings.xtol)
        self._rows = {key: row for row, key in enumerate(self.problem.keys(self.history.x))}
        for state in (*self.search_states, self.order_state):
            state.problem = self.problem

    def result(self) -> OptimizeResult:
        return self._result_at(self._log_ranking.answer)

    def _result_at(self, row: int | None) -> OptimizeResult:
        """For this row of the log."""
        problem = self.problem
        result = make_result(
            self._log_ranking, row, problem.starts[0], self.status, self.nfev, self.nit, self._first_failure
        )
        if not problem.free.size:
            result.message = explain_no_freedom(result.message, problem)
        result.message = " ".join([result.message, *self.remarks])
        return result

    def _receive(self, reply: Reply) -> None:
        self._running, self._running_keys = reply.running, set(map(self.problem.key, reply.running))
        errors = []
        for evaluation in reply.done:
            try:
                self.record(evaluation)
            except Exception as error:
                # The rest of the batch is paid for, so it is recorded before the error goes on.
                errors.append(error)
        if errors:
            raise errors[0]

    def _check_indices(self) -> None:
        count = self.log.c.shape[1]
        for name in ("unrelaxable", "equalities"):
            if (last := max(getattr(self.problem, name), default=-1)) >= count:
                raise ValueError(f"{name} names constraint {last}, but there are only {count}, from 0")
