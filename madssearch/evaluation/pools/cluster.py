"""The pool behind `workers=client`, for a Dask cluster. Dask is imported only when it is used."""

import sys
import uuid
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

from madssearch.core.arrays import Array
from madssearch.evaluation.pools.executors import ExecutorPool
from madssearch.evaluation.pools.parallel import Deliver
from madssearch.evaluation.pools.task import Raised, Task
from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Blackbox

_CONNECT_SECONDS = 10
_WORKER_DIED = Outputs(note="the Dask worker died")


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
        if not client.nthreads():
            warnings.warn(f"the Dask scheduler at {address} has no workers; waiting for one", stacklevel=1)
            client.wait_for_workers(1)
        yield client.get_executor()


def dask_client(workers: object) -> Any:
    """The client, if `workers` is a Dask client or its executor. Otherwise None."""
    distributed = sys.modules.get("distributed")
    client = getattr(workers, "_client", workers)
    return client if distributed is not None and isinstance(client, distributed.Client) else None


def cluster_size(client: Any) -> int:
    """At least 1, because an adaptive cluster has no workers until it has work."""
    return max(int(sum(client.nthreads().values())), 1)


class DaskPool(ExecutorPool):
    def __init__(self, blackbox: Blackbox, workers: Any) -> None:
        super().__init__(blackbox, workers if isinstance(workers, Executor) else workers.get_executor())
        self._client = dask_client(workers)

    def size(self) -> int:
        return cluster_size(self._client)

    def _start(self, point: Array) -> Future[Outputs | Raised]:
        return self._executor.submit(_evaluate_once, self._task, point, uuid.uuid4().hex)

    def _recover(self, error: BaseException, point: Array, deliver: Deliver) -> None:
        if not isinstance(error, sys.modules["distributed"].KilledWorker):
            raise error
        deliver(_WORKER_DIED)


def _evaluate_once(task: Task, point: Array, _unique: str) -> Outputs | Raised:
    """Dask gives a dead worker's task to the next, so one fatal point would kill worker after worker.

    While the point runs, the scheduler holds the worker's address with the task. That tells a second
    worker to report a failure instead, unless the first was closed on purpose. Dask takes calls with
    equal arguments for one, which `_unique` prevents.
    """
    distributed: Any = sys.modules["distributed"]
    worker = distributed.get_worker()
    keys = [worker.get_current_task()]

    def ask_scheduler(request: str, **arguments: Any) -> Any:
        # Not through a client, which workers in one process share, and which closes with the first of them.
        return distributed.utils.sync(worker.loop, getattr(worker.scheduler, request), **arguments)

    earlier = ask_scheduler("get_metadata", keys=keys, default=None)
    if earlier is not None and _died(ask_scheduler("events", topic=earlier)):
        return _WORKER_DIED
    ask_scheduler("set_metadata", keys=keys, value=worker.address)
    result = task(point)
    # A worker that has been retired meanwhile must not touch its successor's mark.
    if worker.status.name in ("running", "paused"):
        ask_scheduler("set_metadata", keys=keys, value=None)
    return result


def _died(events: Sequence[tuple[float, Any]]) -> bool:
    """Whether a worker's log shows that it was lost, and was neither retired nor asked to close."""
    for _, event in events:
        action = event.get("action") if isinstance(event, dict) else None
        if action in ("closing-worker", "remove-worker"):
            return action == "remove-worker" and not event.get("expected")
    return False
