"""What a run needs of a Dask cluster beyond tasks: the code that runs on its scheduler and workers.

Dask is made for short tasks that can be repeated for nothing. Left to itself, it keeps a result on the
worker, where it is lost with the job; repeats a fatal task on worker after worker; takes a worker whose
interpreter is busy for dead; and shrinks an adaptive cluster between two batches.
"""

import asyncio
import math
import os
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import distributed

from madssearch.core.arrays import Array
from madssearch.evaluation.pools.processes import DEATH_NOTICE_SECONDS
from madssearch.evaluation.pools.task import Raised, Task

_dask: Any = distributed

CRASHED, TAKEN_AWAY, UNEXPLAINED = "crashed", "taken away", "unexplained"
"""What became of a worker that left during an evaluation."""

# An adaptive cluster without a maximum is asked for this many workers.
_WORKERS_WITHOUT_MAXIMUM = 8
# A job's processes are signalled one by one, so a nanny may outlive its worker for a moment.
_NANNY_DELAY_SECONDS = 1.0
_NANNY_TIMEOUT_SECONDS = 3.0
# The longest wait for news, and so the delay with which a run sees workers come and go.
_NEWS_SECONDS = 0.1
# Set in the jobs of Slurm, PBS, LSF, Grid Engine, HTCondor and OAR.
_JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "SGE_TASK_ID", "_CONDOR_JOB_AD", "OAR_JOB_ID")


def planned_threads(cluster: Any) -> int:
    """The threads that a cluster has been scaled to or may adapt to, whether they have come or not."""
    workers = len(getattr(cluster, "plan", ()))
    adaptive = getattr(cluster, "_adaptive", None)
    if adaptive is not None and getattr(adaptive, "state", "") not in ("inactive", "stopped"):
        bounded = math.isfinite(adaptive.maximum)
        workers = adaptive.maximum if bounded else max(adaptive.minimum, _WORKERS_WITHOUT_MAXIMUM)
    spec = getattr(cluster, "new_spec", None) or {}
    options = spec.get("options", {})
    # In dask-jobqueue, the cores of one job are shared by a group of workers.
    threads = options.get("nthreads") or (options.get("cores") or 1) // len(spec.get("group") or [""])
    return int(workers * max(threads, 1))


def count_threads(dask_scheduler: Any) -> tuple[int, int]:
    """Those that are there, and those planned by a cluster in the scheduler's own process."""
    clusters = [c for c in list(_dask.SpecCluster._instances) if c.scheduler is dask_scheduler]
    present = sum(
        w.nthreads for w in dask_scheduler.workers.values() if w.status.name != "closing_gracefully"
    )
    return present, max(map(planned_threads, clusters), default=0)


@dataclass
class _Account:
    """The scheduler's record of one run."""

    client: str
    threads_wanted: int = 0
    begun: set[str] = field(default_factory=set)
    underway: dict[str, tuple[str, str | None, bool]] = field(default_factory=dict)
    """By task: the worker's address, its nanny's, and whether it is in a batch job."""
    news: list[tuple[str, bytes | str]] = field(default_factory=list)
    """A task, and its pickled result or what became of its worker."""
    has_news: asyncio.Event = field(default_factory=asyncio.Event)

    def report(self, key: str, outcome: bytes | str) -> None:
        self.underway.pop(key, None)
        self.news.append((key, outcome))
        self.has_news.set()


class EvaluationPlugin(distributed.SchedulerPlugin):
    """One serves all runs on a scheduler, and changes nothing while there is none."""

    name = "madssearch"
    idempotent = True

    async def start(self, scheduler: Any) -> None:
        if self.name in scheduler.plugins:
            return
        self._scheduler = scheduler
        self._runs: dict[str, _Account] = {}
        self._nannies_watched: set[str] = set()
        self._inquiries: set[asyncio.Task[None]] = set()
        for handler in (self.open_run, self.close_run, self.news, self.begin, self.finish):
            scheduler.handlers[f"madssearch_{handler.__name__}"] = handler
        self._dasks_target: Callable[..., int] = scheduler.adaptive_target
        scheduler.adaptive_target = scheduler.handlers["adaptive_target"] = self._adaptive_target
        if (timer := scheduler.periodic_callbacks.get("worker-ttl")) is not None:
            self._dasks_check, timer.callback = timer.callback, self._check_heartbeats

    def open_run(self, run: str, client: str) -> None:
        self._runs[run] = _Account(client)

    def close_run(self, run: str) -> list[tuple[str, bytes | str]]:
        """The news that has not been fetched."""
        return self._runs.pop(run).news if run in self._runs else []

    def remove_client(self, scheduler: Any, client: str) -> None:
        self._runs = {run: account for run, account in self._runs.items() if account.client != client}

    async def news(self, run: str, threads_wanted: int) -> tuple[Any, ...]:
        """What has ended since the last call, the tasks that are underway, and `count_threads`."""
        account = self._runs[run]
        account.threads_wanted = threads_wanted
        with suppress(TimeoutError):
            await asyncio.wait_for(account.has_news.wait(), _NEWS_SECONDS)
        account.has_news.clear()
        news, account.news = account.news, []
        return news, list(account.underway), count_threads(self._scheduler)

    async def begin(self, run: str, key: str, worker: str, in_job: bool) -> bool:
        """Whether the worker may evaluate. Each task runs once: a second attempt is the run's decision."""
        account, state = self._runs.get(run), self._scheduler.workers.get(worker)
        if account is None or state is None:
            return False
        if key not in account.begun:
            account.begun.add(key)
            account.underway[key] = worker, state.nanny, in_job
        if state.nanny and state.nanny not in self._nannies_watched:
            self._nannies_watched.add(state.nanny)
            await self._ask_nanny(state.nanny)
        return key in account.underway and account.underway[key][0] == worker

    def finish(self, run: str, key: str, worker: str, result: bytes | str) -> None:
        self._note_alive(worker)
        if run in self._runs:
            self._runs[run].report(key, result)

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        for account in self._runs.values():
            for key in (key for key, place in account.underway.items() if place[0] == worker):
                # In the background, since the scheduler would wait for it.
                inquiry = asyncio.create_task(self._report_loss(account, key, *account.underway[key]))
                self._inquiries.add(inquiry)
                inquiry.add_done_callback(self._inquiries.discard)

    async def _report_loss(self, account: _Account, key: str, *place: Any) -> None:
        cause = UNEXPLAINED
        try:
            cause = await self._cause_of_loss(*place)
        finally:
            if key in account.underway:
                account.report(key, cause)

    async def _cause_of_loss(self, worker: str, nanny: str | None, in_job: bool) -> str:
        """A simulation can kill its own process. If the nanny has gone too, the whole job was ended."""
        for _, event in self._scheduler.get_events(worker):
            if isinstance(event, dict) and (event.get("action") == "closing-worker" or event.get("expected")):
                return TAKEN_AWAY
        await asyncio.sleep(_NANNY_DELAY_SECONDS if nanny or in_job else 0)
        if not nanny:
            return UNEXPLAINED if in_job else CRASHED
        status, exit_code = await self._ask_nanny(nanny)
        if status.startswith("clos"):
            return TAKEN_AWAY
        # That is no crash, but the nanny itself sends it to a worker that takes too much memory.
        return UNEXPLAINED if exit_code == -signal.SIGTERM else CRASHED

    async def _ask_nanny(self, address: str) -> tuple[str, int | None]:
        """Its status, and its worker's last exit code, which it keeps from the first time it is asked."""

        # A local function is sent by value, so the nanny need not import this package.
        def answer(dask_worker: Any) -> tuple[str, int | None]:
            if not hasattr(dask_worker, "madssearch_exit_code"):
                dask_worker.madssearch_exit_code, on_exit = None, dask_worker.process.on_exit

                def note_exit(code: int) -> None:
                    dask_worker.madssearch_exit_code = code
                    on_exit(code)

                dask_worker.process.on_exit = note_exit
            return dask_worker.status.name, dask_worker.madssearch_exit_code

        try:
            # The scheduler's own connections leave answers pickled.
            async with _dask.rpc(address, connection_args=self._scheduler.connection_args) as nanny:
                reply = await asyncio.wait_for(
                    nanny.run(function=cloudpickle.dumps(answer)), _NANNY_TIMEOUT_SECONDS
                )
        except OSError:
            reply = {}
        status, exit_code = reply.get("result", ("closed", None))
        return status, exit_code

    def _adaptive_target(self, target_duration: float | None = None) -> int:
        """The number of workers for an adaptive cluster, which then applies its own maximum."""
        threads = max((worker.nthreads for worker in self._scheduler.workers.values()), default=1)
        wanted = math.ceil(sum(account.threads_wanted for account in self._runs.values()) / threads)
        return max(self._dasks_target(target_duration=target_duration), wanted)

    def _check_heartbeats(self) -> Any:
        """Compiled code that holds the GIL stops the heartbeat. A real death still breaks the connection."""
        for worker, state in self._scheduler.workers.items():
            # From before it begins, since a worker imports the simulation on its event loop.
            if any(run in str(task.key) for task in state.processing for run in self._runs):
                self._note_alive(worker)
        return self._dasks_check()

    def _note_alive(self, worker: str) -> None:
        if (state := self._scheduler.workers.get(worker)) is not None:
            state.last_seen = _dask.metrics.time()


def evaluate(task: Task, point: Array, run: str, key: str) -> None:
    """On a worker. The result goes to the scheduler at once, where it outlives the worker."""
    worker = _dask.get_worker()
    in_job = any(name in os.environ for name in _JOB_VARIABLES)
    if not _tell_scheduler(worker, "begin", run=run, key=key, in_job=in_job):
        return
    result = task(point)
    if isinstance(result, Raised) or result.failed:
        # The end of a job may have reached the simulator's process before this one.
        time.sleep(DEATH_NOTICE_SECONDS)
        if _is_leaving(worker):
            _tell_scheduler(worker, "finish", run=run, key=key, result=TAKEN_AWAY)
            return
    _tell_scheduler(worker, "finish", run=run, key=key, result=cloudpickle.dumps(result))


def _is_leaving(worker: Any) -> bool:
    return worker.status.name not in ("running", "paused")


def _tell_scheduler(worker: Any, request: str, **arguments: Any) -> Any:
    """On a connection of its own, since a worker that is closing has dropped its others."""

    async def send() -> Any:
        async with _dask.rpc(worker.scheduler.address, connection_args=worker.connection_args) as scheduler:
            return await getattr(scheduler, f"madssearch_{request}")(worker=worker.address, **arguments)

    while True:
        try:
            return _dask.utils.sync(worker.loop, send)
        except (OSError, RuntimeError) as error:
            if _is_leaving(worker) or worker.loop.asyncio_loop.is_closed():
                return None
            # A connection times out while another thread holds the GIL.
            if not isinstance(error, OSError):
                raise
            time.sleep(_NEWS_SECONDS)
