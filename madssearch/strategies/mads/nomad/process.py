"""NOMAD's child process. In the user's own process, NOMAD would print, take over Ctrl-C, share its cache
and generator between runs, and answer bad input with a segmentation fault.
"""

import contextlib
import importlib.machinery
import json
import os
import subprocess
import sys
import tempfile
import weakref
from pathlib import Path
from typing import IO, Any

from madssearch.core.processes import own_group
from madssearch.core.scratch import scratch_folder

# How much of NOMAD's output an error quotes.
_LAST_CHARACTERS = 2000


class NomadError(RuntimeError):
    """NOMAD died."""

    def __init__(self, code: int, output: str) -> None:
        super().__init__(code, output)
        self.code, self.output = code, output

    def __str__(self) -> str:
        return f"NOMAD's process ended with code {self.code}: {self.output or 'it left no message'}"


class NomadProcess:
    """Starts at the first exchange, and ends with `close` or when it is collected."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[str] | None = None

    def exchange(self, message: Any) -> dict[str, Any]:
        child = self._child or self._start()
        assert child.stdin is not None and child.stdout is not None
        with contextlib.suppress(BrokenPipeError):
            child.stdin.write(json.dumps(message) + "\n")
            child.stdin.flush()
        line = child.stdout.readline()
        if not line.endswith("\n"):
            raise NomadError(child.wait(), self.output())
        answer: dict[str, Any] = json.loads(line)
        return answer

    def output(self) -> str:
        """What NOMAD has printed in its latest iteration."""
        self._log.seek(0)
        # An exception is printed again at each level that it passes.
        lines = dict.fromkeys(self._log.read().decode(errors="replace").strip().splitlines())
        return "\n".join(lines)[-_LAST_CHARACTERS:]

    def close(self) -> None:
        if self._child is not None:
            self._end()

    def _start(self) -> subprocess.Popen[str]:
        spec = importlib.machinery.PathFinder.find_spec("PyNomad")
        if spec is None or spec.origin is None:
            raise ImportError("NOMAD is missing: install PyNomadBBO")
        library = Path(spec.origin).parents[1 if spec.submodule_search_locations else 0]
        cleanup = contextlib.ExitStack()
        scratch = str(cleanup.enter_context(scratch_folder()))
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the child
        self._child = subprocess.Popen(
            [sys.executable, "-I", "-S", str(Path(__file__).with_name("child.py")), str(library), scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
            env={**os.environ, "OMP_NUM_THREADS": "1"},
            **own_group(),
        )
        self._end = weakref.finalize(self, _end, self._child, self._log, cleanup, os.getpid())
        return self._child


def _end(child: subprocess.Popen[str], log: IO[bytes], cleanup: contextlib.ExitStack, owner: int) -> None:
    if os.getpid() != owner:
        # A forked copy of the user's program is exiting; the child is not its to end.
        return
    child.kill()
    child.wait()
    for stream in (child.stdin, child.stdout, log):
        if stream is not None:
            with contextlib.suppress(OSError):
                stream.close()
    cleanup.close()
