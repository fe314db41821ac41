"""A process that takes tasks from its standard input and runs each in a fork of itself.

Imports are paid for once, and yet no run sees what another left behind, such as NOMAD's process-wide
cache and random generator. When its input closes, the runner ends the current run and exits.
"""

import json
import os
import pickle
import select
import signal
import sys
import tempfile
import time
import traceback
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from madssearch.benchmark.recorder import Recorder, RunOver
from madssearch.benchmark.restarts import PeerRestarts
from madssearch.benchmark.runs import Run, write_run
from madssearch.benchmark.solvers import Solver
from madssearch.core.arrays import Array
from madssearch_problems import Problem

_POLL_SECONDS = 0.01
_MESSAGE_CHARACTERS = 2000
# A solver that was stopped at the target did not know of it, so the point that it would return is unknown.
_NO_ANSWER = {"target": "unknown", "crashed": "none", "timeout": "none"}


@dataclass(frozen=True)
class PlannedRun:
    solver: Solver
    problem: Problem
    heading: dict[str, Any]
    """The fields of the `Run` that are known beforehand."""
    target: float
    timeout: float | None
    path: Path


def serve() -> None:
    """Answer each pickled task with one line: null once its run is stored, or else the error."""
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    while True:
        try:
            task = pickle.loads(pickle.load(sys.stdin.buffer))
            for module in task.solver.imports:
                import_module(module)
            write_run(_run(task), task.path)
        except EOFError:
            return
        except Exception as error:
            print(json.dumps(f"{type(error).__name__}: {error}"), file=replies)
        else:
            print("null", file=replies)


def _run(task: PlannedRun) -> Run:
    with tempfile.TemporaryDirectory(prefix="madssearch-bench-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        for file in ("rows", "output"):
            (folder / file).touch()
        pid = os.fork()
        if not pid:
            try:
                _solve(task, folder)
            finally:
                os._exit(1)
        code = _wait(pid, task.timeout)
        rows = np.fromfile(folder / "rows").reshape(-1, len(Recorder.ROW) + task.problem.objectives)
        ending = _ending(folder, code, rows, task.timeout)
    # Import what the solver imported during its run, so that later runs do not count that time as theirs.
    for module in ending.pop("imported", ()):
        with suppress(Exception):
            import_module(module)
    violation, own, blackbox, _, *f = rows.T
    return Run(
        **task.heading,
        **ending,
        date=datetime.now(UTC).isoformat(timespec="milliseconds"),
        f=f[0] if len(f) == 1 else np.transpose(f),
        violation=violation,
        own_seconds=np.maximum.accumulate(own).round(6),
        blackbox_seconds=blackbox.round(6),
    )


def _solve(task: PlannedRun, folder: Path) -> NoReturn:
    """The forked process. It leads a process group, so that whatever it starts can be ended with it."""
    os.setpgid(0, 0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    output = os.open(folder / "output", os.O_WRONLY)
    os.dup2(output, 1)
    os.dup2(output, 2)
    # Temporary files of a solver that is killed go away with the folder.
    os.environ["TMPDIR"] = tempfile.tempdir = str(folder)
    imported = set(sys.modules)

    def end(status: str, message: str = "", returned: object = None) -> NoReturn:
        meter = recorder.meter
        ending = {
            "status": status,
            "message": message[-_MESSAGE_CHARACTERS:],
            "total_own_seconds": round(meter.own_seconds(meter.cpu_seconds(), relist=True), 6),
            "peak_megabytes": round(meter.peak_megabytes(), 1),
            "restarts": restarts.count,
            "imported": [name for name in sys.modules if name not in imported and "__main__" not in name],
        }
        ending |= {"answer": _NO_ANSWER[status]} if status in _NO_ANSWER else recorder.answer(returned)
        (folder / "ending").write_text(json.dumps(ending))
        os._exit(0)

    seed, budget = task.heading["seed"], task.heading["budget"]
    rows = os.open(folder / "rows", os.O_WRONLY)
    recorder = Recorder(task.problem, budget, task.target, rows, end)
    hidden: dict[str, Any] = dict.fromkeys(("best_known", "front", "exact", "seeded", "seeded_start"))
    blind = replace(task.problem, fun=recorder.fun, **hidden)
    restarts, returned = PeerRestarts(blind, recorder), None
    try:
        if task.solver.restarts:
            restarts.run(task.solver.solve, budget, seed)
        else:
            returned = task.solver.solve(blind, budget, seed)
    except RunOver:
        pass
    except BaseException:
        if recorder.status is None:
            end("crashed", traceback.format_exc().strip())
    end(recorder.status or "finished", returned=returned)


def _wait(pid: int, timeout: float | None) -> int | None:
    """The exit code of a run, or None if it ran out of time."""
    deadline, ended = time.monotonic() + (timeout or np.inf), 0
    try:
        while time.monotonic() < deadline:
            ended, status = os.waitpid(pid, os.WNOHANG)
            if ended:
                return os.waitstatus_to_exitcode(status)
            # No task is sent during a run, so readable input means that the benchmark is gone.
            if select.select([sys.stdin], [], [], _POLL_SECONDS)[0]:
                raise EOFError
        return None
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
        if not ended:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)


def _ending(folder: Path, code: int | None, rows: Array, timeout: float | None) -> dict[str, Any]:
    if code == 0 and (folder / "ending").exists():
        return dict(json.loads((folder / "ending").read_text()))
    if code is None:
        status, cause = "timeout", f"not finished after {timeout} s"
    else:
        status, cause = "crashed", f"ended by {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"
    output = (folder / "output").read_text(errors="replace")[-_MESSAGE_CHARACTERS:]
    last = dict(zip(Recorder.ROW, rows[-1].tolist() if len(rows) else [0.0] * rows.shape[1], strict=False))
    return {
        "status": status,
        "answer": _NO_ANSWER[status],
        "message": f"{output.strip()}\n{cause}".strip(),
        "total_own_seconds": round(last["own_seconds"], 6),
        "peak_megabytes": round(last["peak_megabytes"], 1),
    }
