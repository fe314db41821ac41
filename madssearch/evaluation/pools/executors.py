"""The pool behind `workers=executor`. The executor stays the user's, and is never shut down."""

import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import partial
from typing import Any

from madssearch.core.arrays import Array
from madssearch.core.processes import usable_cores
from madssearch.evaluation.pools.parallel import Deliver
from madssearch.evaluation.pools.processes import ProcessPool
from madssearch.evaluation.pools.task import BY_NAME, BY_VALUE, Raised, Task, unwrap
from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Blackbox


def executor_size(executor: Executor) -> int:
    """`Executor` has no way to ask. The standard pools and loky use the first name, mpi4py the second."""
    for name in ("_max_workers", "num_workers"):
        if isinstance(size := getattr(executor, name, None), int) and size > 0:
            return size
    return usable_cores()


def _initializer(executor: Executor) -> Callable[[], Any] | None:
    function = getattr(executor, "_initializer", None)
    return None if function is None else partial(function, *getattr(executor, "_initargs", ()))


class ExecutorPool:
    def __init__(self, blackbox: Blackbox, executor: Executor) -> None:
        self._blackbox = blackbox
        self._setup = _initializer(executor)
        # An initializer sets globals in each worker, which a function sent by value would not see.
        self._task = Task(blackbox, (BY_VALUE, BY_NAME) if self._setup is None else (BY_NAME, BY_VALUE))
        self._executor = executor
        self._futures: set[Future[Outputs | Raised]] = set()
        self._lock = threading.Lock()
        self._successor: ProcessPool | None = None
        self._stopped = False

    def size(self) -> int:
        return executor_size(self._executor)

    def submit(self, point: Array, deliver: Deliver) -> None:
        try:
            future = self._start(point)
        except BrokenProcessPool as error:
            self._recover(error, point, deliver)
        else:
            self._futures.add(future)
            future.add_done_callback(partial(self._collect, point, deliver))

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
        for future in self._futures.copy():
            future.cancel()
        if self._successor is not None:
            self._successor.stop()

    def _start(self, point: Array) -> Future[Outputs | Raised]:
        return self._executor.submit(self._task, point)

    def _collect(self, point: Array, deliver: Deliver, future: Future[Outputs | Raised]) -> None:
        self._futures.discard(future)
        if future.cancelled():
            deliver(RuntimeError("workers: the executor cancelled an evaluation; was it shut down?"))
        elif (error := future.exception()) is None:
            deliver(unwrap(future.result()))
        else:
            try:
                self._recover(error, point, deliver)
            except BaseException as fatal:
                deliver(fatal)

    def _recover(self, error: BaseException, point: Array, deliver: Deliver) -> None:
        """Deal with a fault of the executor, or raise it.

        One dead worker breaks a process pool for good, and nothing tells which point killed it. So all its
        points go to processes of our own, where a second death costs only the point that causes it.
        """
        if not isinstance(error, BrokenProcessPool):
            raise error
        with self._lock:
            if self._stopped:
                return
            if self._successor is None:
                warnings.warn(
                    "a worker died and broke the process pool; the run goes on in processes of its own",
                    stacklevel=1,
                )
                # This may be the executor's thread, which lacks the user's settings.
                with self._task.settled():
                    self._successor = ProcessPool(_AfterSetup(self._blackbox, self._setup), self.size())
            self._successor.submit(point, deliver)


@dataclass
class _AfterSetup:
    """A blackbox that first runs the broken pool's initializer, once in each process."""

    blackbox: Blackbox
    setup: Callable[[], Any] | None

    def __call__(self, point: Array) -> Outputs:
        if self.setup is not None:
            self.setup()
            self.setup = None
        return self.blackbox(point)
