"""The pool behind `workers=N`: processes that die and are replaced one at a time.

The standard library's pool and loky both fail every running task when one worker dies, and the standard
one cannot stop a running task.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import IO, cast

from madssearch.core.arrays import Array
from madssearch.core.processes import own_group, usable_cores
from madssearch.evaluation.pools import reaper, worker
from madssearch.evaluation.pools.parallel import Deliver
from madssearch.evaluation.pools.task import Task, unwrap
from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Blackbox

_HAS_PROCESS_GROUPS = sys.platform != "win32"
# One death while loading may be bad luck. Several in a row mean that the function cannot be loaded.
_START_ATTEMPTS = 3
# A job scheduler kills all processes of a run, in any order. Waiting this long before a death is
# reported keeps it from entering the journal as a failure of the point.
DEATH_NOTICE_SECONDS = 0.25


class _Worker:
    def __init__(self, folder: str | None) -> None:
        # The worker's standard output starts as our pipe, so the real one goes along under another number.
        inherited = [os.dup(1)] if _HAS_PROCESS_GROUPS else []
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-P", worker.__file__, str(inherited[0] if inherited else 2)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=inherited,
                cwd=folder if folder and os.path.isdir(folder) else None,
                **own_group(),
            )
        finally:
            for descriptor in inherited:
                os.close(descriptor)
        self._requests = cast(IO[bytes], self.process.stdin)
        self._replies = cast(IO[bytes], self.process.stdout)

    def ask(self, message: bytes) -> bytes | None:
        """The answer, or None if the process died."""
        try:
            worker.send(self._requests, message)
            return worker.receive(self._replies)
        except (EOFError, OSError):
            return None

    def end(self) -> str:
        """End the process and all that it started, and say how it went."""
        with suppress(OSError):
            self._requests.close()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(reaper.GRACE_SECONDS)
        self.process.kill()
        code = self.process.wait()
        self._replies.close()
        if _HAS_PROCESS_GROUPS:
            reaper.signal_group(self.process.pid, signal.SIGKILL)
        return f"exit code {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"


class ProcessPool:
    """Each worker has a thread here that feeds it. Nothing starts before the first point.

    Beyond one for each core, a worker starts only when a point waits for it.
    """

    def __init__(self, blackbox: Blackbox, size: int) -> None:
        self._greeting = pickle.dumps((worker.describe_program(), pickle.dumps(Task(blackbox))))
        # All workers start here, wherever a callback may have gone since.
        self._folder = None
        with suppress(FileNotFoundError):
            self._folder = os.getcwd()
        self._size, self._unfinished = size, 0
        self._waiting: queue.SimpleQueue[tuple[Array, Deliver] | None] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._lock = threading.RLock()
        self._threads: list[threading.Thread] = []
        self._workers: set[_Worker] = set()
        self._reaper: subprocess.Popen[bytes] | None = None

    def size(self) -> int:
        return self._size

    def submit(self, point: Array, deliver: Deliver) -> None:
        def finish(result: Outputs | BaseException | None) -> None:
            with self._lock:
                self._unfinished -= 1
            deliver(result)

        with self._lock:
            self._waiting.put((point, finish))
            self._unfinished += 1
            wanted = min(self._size, max(self._unfinished, usable_cores()))
            while len(self._threads) < wanted and not self._stopping.is_set():
                thread = threading.Thread(target=self._serve, name="madssearch worker", daemon=True)
                thread.start()
                self._threads.append(thread)

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
            self._tell_reaper(0)
            if not _HAS_PROCESS_GROUPS:
                for running in self._workers:
                    running.process.kill()
        for _ in self._threads:
            self._waiting.put(None)
        for thread in self._threads:
            thread.join()
        with self._lock:
            ending, self._reaper = self._reaper, None
        if ending is not None:
            ending.communicate()

    def _serve(self) -> None:
        try:
            while (started := self._start_worker()) is not None:
                self._feed(started)
        except Exception as error:
            while (job := self._waiting.get()) is not None:
                job[1](error)

    def _start_worker(self) -> _Worker | None:
        """A worker with the function loaded, or None once the pool is stopping."""
        for _ in range(_START_ATTEMPTS):
            with self._lock:
                if self._stopping.is_set():
                    return None
                self._start_reaper()
                started = _Worker(self._folder)
                self._workers.add(started)
                self._tell_reaper(started.process.pid)
            complaint = started.ask(self._greeting)
            if complaint == b"":
                return started
            fate = self._end(started)
            if complaint is not None:
                raise RuntimeError(f"a worker process could not load the function:\n{complaint.decode()}")
        raise RuntimeError(f"worker processes keep dying while they load the function ({fate})")

    def _feed(self, running: _Worker) -> None:
        """Pass points to one worker until it dies or the pool stops."""
        while (job := self._waiting.get()) is not None and not self._stopping.is_set():
            if running.process.poll() is not None:
                # It died idle, which is no fault of this point.
                self._waiting.put(job)
                break
            point, deliver = job
            began = time.perf_counter()
            answer = running.ask(pickle.dumps(point))
            if answer is None:
                seconds = time.perf_counter() - began
                note = f"the worker process died ({self._end(running)})"
                if not self._stopping.wait(DEATH_NOTICE_SECONDS):
                    deliver(Outputs(seconds=seconds, note=note))
                return
            deliver(unwrap(pickle.loads(answer)))
        self._end(running)

    def _end(self, ending: _Worker) -> str:
        fate = ending.end()
        with self._lock:
            self._workers.discard(ending)
            self._tell_reaper(-ending.process.pid)
        return fate

    def _start_reaper(self) -> None:
        if self._reaper is None and _HAS_PROCESS_GROUPS:
            self._reaper = subprocess.Popen(
                [sys.executable, "-I", "-S", reaper.__file__, str(os.getpid())],
                stdin=subprocess.PIPE,
                bufsize=0,
                process_group=0,
            )

    def _tell_reaper(self, order: int) -> None:
        if self._reaper is not None and self._reaper.stdin is not None:
            with suppress(BrokenPipeError):
                self._reaper.stdin.write(b"%d\n" % order)
