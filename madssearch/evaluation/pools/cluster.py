"""The pool behind `workers=client`, for a Dask cluster. Dask is imported only when it is used."""

import itertools
import math
import pickle
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from madssearch.core.arrays import Array
from madssearch.evaluation.pools.parallel import Deliver
from madssearch.evaluation.pools.task import BY_NAME, BY_VALUE, Task, unwrap
from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Blackbox

_CONNECT_SECONDS = 10
_WARN_AFTER_SECONDS = 60
# A point that outlasts every job, or ends the job itself, must not be repeated for ever.
_MOST_ATTEMPTS = 4
_WORKER_DIED = Outputs(note="the Dask worker died")
_NEVER_FINISHED = (
    f"{_MOST_ATTEMPTS} Dask workers in a row were taken away during one evaluation, which counts as failed; "
    "do the jobs have enough wall time and memory?"
)


@contextmanager
def connect(address: str) -> Iterator[Executor]:
    """The cluster of the scheduler at `address`, to pass as `workers`. The cluster outlives the block."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError("a scheduler needs Dask: pip install 'madssearch[dask]'") from error
    if not address.strip():
        raise ValueError("the scheduler's address is empty; it looks like tcp://HOST:8786")
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        if not any(_count_threads(client)):
            warnings.warn(f"the Dask scheduler at {address} has no workers; waiting for one", stacklevel=1)
        yield client.get_executor()


def dask_client(workers: object) -> Any:
    """The client, if `workers` is a Dask client or its executor. Otherwise None."""
    distributed = sys.modules.get("distributed")
    client = getattr(workers, "_client", workers)
    return client if distributed is not None and isinstance(client, distributed.Client) else None


def cluster_size(client: Any) -> int:
    """The threads that are there or are to come, and at least 1."""
    return max(*_count_threads(client), 1)


def _plugin() -> Any:
    return import_module("madssearch.evaluation.pools.scheduler_plugin")


def _count_threads(client: Any) -> tuple[int, int]:
    present, planned = client.run_on_scheduler(_plugin().count_threads)
    return present, max(planned, _plugin().planned_threads(client.cluster))


@dataclass(eq=False)
class _Submission:
    point: Array
    deliver: Deliver
    attempts: int = 0
    future: Any = None
    """That of the present attempt, or None while the point waits for a free thread."""


class DaskPool:
    """Points wait here until a thread is free, since Dask cannot take one back from a busy interpreter.

    A thread of ours fetches the results from the scheduler. Nothing starts before the first point.
    """

    def __init__(self, blackbox: Blackbox, workers: Any, max_time: float | None = None) -> None:
        self._client = dask_client(workers)
        self._options = {} if workers is self._client else workers._kwargs
        self._task = Task(blackbox, (BY_VALUE, BY_NAME))
        self._deadline = time.monotonic() + (math.inf if max_time is None else max_time)
        self._run, self._numbers = uuid.uuid4().hex, itertools.count()
        self._unfinished: dict[int, _Submission] = {}
        self._most_at_once = 0
        self._present, self._planned = _count_threads(self._client)
        self._lock = threading.RLock()
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self._fault: BaseException | None = None

    def size(self) -> int:
        """Planned threads count until each has been given a point. A queue may never grant them all."""
        if self._present and self._most_at_once >= self._planned:
            return self._present
        return max(self._present, self._planned, 1)

    def submit(self, point: Array, deliver: Deliver) -> None:
        with self._lock:
            if self._fault is not None:
                raise self._fault
            if self._thread is None:
                # Dask would wrap the refusal of a function that cannot be sent in an error of its own.
                pickle.dumps(self._task)
                self._client.register_plugin(_plugin().EvaluationPlugin())
                self._ask("open_run", client=self._client.id)
                self._thread = threading.Thread(target=self._watch, name="madssearch cluster", daemon=True)
                self._thread.start()
            self._unfinished[next(self._numbers)] = _Submission(point, deliver)
            self._most_at_once = max(self._most_at_once, len(self._unfinished))
            self._dispatch()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread is not None:
            self._thread.join(_CONNECT_SECONDS)

    def _ask(self, request: str, **arguments: Any) -> Any:
        if self._client.status != "running":
            raise ConnectionError("its client is closed")
        handler = getattr(self._client.scheduler, f"madssearch_{request}")
        return self._client.sync(handler, run=self._run, **arguments)

    def _dispatch(self) -> None:
        waiting = [(number, each) for number, each in self._unfinished.items() if each.future is None]
        free = max(self._present, 1) - (len(self._unfinished) - len(waiting))
        for number, each in waiting[: max(free, 0)]:
            each.attempts += 1
            key = f"madssearch-{self._run}-{number}-{each.attempts}"
            each.future = self._client.submit(
                _plugin().evaluate, self._task, each.point, self._run, key, key=key, **self._options
            )

    def _watch(self) -> None:
        try:
            warn_at = time.monotonic() + _WARN_AFTER_SECONDS
            while not self._stopping.is_set():
                self._exchange()
                if self._present or not self._unfinished:
                    warn_at = time.monotonic() + _WARN_AFTER_SECONDS
                elif time.monotonic() >= warn_at:
                    warn_at = math.inf
                    warnings.warn("the Dask cluster has no workers; waiting for one", stacklevel=1)
        except BaseException as error:
            lost = ConnectionError(f"workers: the Dask scheduler was lost ({error})")
            with self._lock:
                self._fault = (
                    lost if isinstance(error, OSError) or self._client.status != "running" else error
                )
                for number in list(self._unfinished):
                    self._end(number, self._fault)
        # The cluster may be gone.
        with suppress(Exception):
            last_news = self._ask("close_run")
            with self._lock:
                self._take(last_news)
        with self._lock:
            for number in list(self._unfinished):
                self._end(number, None)

    def _exchange(self) -> None:
        with self._lock:
            futures = {n: each.future for n, each in self._unfinished.items() if each.future is not None}
        # Read before the news, which then holds the result of each that has handed one in.
        ended = {n: future for n, future in futures.items() if future.status not in ("pending", "lost")}
        news, underway, (present, planned) = self._ask("news", threads_wanted=self._most_at_once)
        with self._lock:
            self._present = present
            self._planned = max(planned, _plugin().planned_threads(self._client.cluster))
            self._take(news)
            for number, future in ended.items():
                if number in self._unfinished and self._unfinished[number].future is future:
                    self._ended_without_result(number, future, future.key in underway)
            if not present and not underway and time.monotonic() >= self._deadline:
                for number in list(self._unfinished):
                    self._end(number, None)
            self._dispatch()

    def _take(self, news: Sequence[tuple[str, bytes | str]]) -> None:
        for key, outcome in news:
            number, attempt = map(int, key.split("-")[-2:])
            if (each := self._unfinished.get(number)) is None:
                continue
            if not isinstance(outcome, str):
                # Also that of an earlier attempt, which a retired worker has finished after all.
                self._end(number, unwrap(pickle.loads(outcome)))
            elif attempt == each.attempts and each.future is not None:
                self._lost_worker(number, outcome)

    def _ended_without_result(self, number: int, future: Any, is_underway: bool) -> None:
        if future.status == "cancelled":
            raise RuntimeError("workers: Dask cancelled an evaluation; was the cluster restarted or closed?")
        error = future.exception() if future.status == "error" else None
        if error is not None and not isinstance(error, sys.modules["distributed"].KilledWorker):
            raise error
        # Of one that is underway, the scheduler is about to say what became of the worker.
        if not is_underway:
            self._lost_worker(number, _plugin().TAKEN_AWAY)

    def _lost_worker(self, number: int, cause: str) -> None:
        each = self._unfinished[number]
        if cause == _plugin().CRASHED or (cause == _plugin().UNEXPLAINED and each.attempts > 1):
            self._end(number, _WORKER_DIED)
        elif each.attempts >= _MOST_ATTEMPTS:
            warnings.warn(_NEVER_FINISHED, stacklevel=1)
            self._end(number, Outputs(note=_NEVER_FINISHED))
        else:
            each.future.release()
            each.future = None

    def _end(self, number: int, result: Outputs | BaseException | None) -> None:
        each = self._unfinished.pop(number)
        if each.future is not None:
            each.future.release()
        each.deliver(result)
