"""Handing tasks to runner processes, one task at a time to each."""

import json
import os
import pickle
import selectors
import subprocess
import sys
from collections import deque
from collections.abc import Generator
from contextlib import suppress
from typing import IO, cast

import cloudpickle

from madssearch.benchmark.runner import PlannedRun
from madssearch.core.processes import usable_cores

# Runs fill the cores already, and threads that spin while they wait would count as the solver's time.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def execute(tasks: list[PlannedRun], workers: int | None) -> Generator[PlannedRun, None, None]:
    """Yield each task once its run is stored."""
    waiting, runners = deque(tasks), []
    with selectors.DefaultSelector() as busy:

        def assign(runner: subprocess.Popen[bytes]) -> None:
            task = waiting.popleft()
            _send(runner, task)
            busy.register(cast(IO[bytes], runner.stdout), selectors.EVENT_READ, (runner, task))

        try:
            runners += [_start_runner() for _ in range(min(workers or usable_cores(), len(tasks)))]
            for runner in runners:
                assign(runner)
            while busy.get_map():
                for key, _ in busy.select():
                    runner, task = busy.unregister(key.fileobj).data
                    if error := json.loads(runner.stdout.readline() or '"its process died"'):
                        raise OSError(f"{task.solver.name} on {task.problem.name} did not run: {error}")
                    if waiting:
                        assign(runner)
                    yield task
        finally:
            for runner in runners:
                # Closes its input, on which it ends its run and exits.
                with suppress(BrokenPipeError):
                    runner.communicate()


def _start_runner() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", "from madssearch.benchmark.runner import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        # Ctrl-C is for this process, which then ends the runners in order.
        process_group=0,
    )


def _send(runner: subprocess.Popen[bytes], task: PlannedRun) -> None:
    try:
        payload = cloudpickle.dumps(task)
    except (TypeError, pickle.PicklingError) as error:
        names = f"{task.solver.name} on {task.problem.name}"
        raise ValueError(f"{names} cannot be sent to another process: {error}") from error
    stream = cast(IO[bytes], runner.stdin)
    # The bytes are pickled again, so that the runner reads all of a task even if it cannot load it.
    pickle.dump(payload, stream)
    stream.flush()
