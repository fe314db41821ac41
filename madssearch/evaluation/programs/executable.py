"""A simulator that is a program, called as NOMAD calls one."""

import errno
import math
import numbers
import os
import shlex
import shutil
import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from madssearch.core.arrays import Array
from madssearch.core.goal import Goal
from madssearch.core.outputs import Outputs
from madssearch.evaluation.programs.command import Ending, run_command
from madssearch.evaluation.programs.output_types import OutputTypes
from madssearch.evaluation.text import decode, write_numbers

_Path = str | os.PathLike[str]
# Enough of a failed run's output to show a stack trace's end, and little enough for a row of the journal.
_SHOWN_CHARACTERS = 400


class Executable:
    """A program that reads a point from the file named by its last argument, and prints its outputs.

    Pass it to `minimize` as `fun`. A run that exits non-zero, passes the time limit or prints anything but
    its outputs is a failed evaluation.

    Parameters
    ----------
    command
        The program and its arguments: a list, a path, or a string that is split into words. No shell runs.
    outputs
        NOMAD's type for each output, such as "OBJ PB PB EB".
    timeout
        Seconds after which a run and every process of its group are ended.
    cwd
        The folder that the program runs in; by default the current one.
    scratch
        Where each run gets a folder for its input file; by default the system's temporary folder.
    output_file
        Read the outputs from the input file's name with ".output" added, and let the program print freely.
    """

    def __init__(
        self,
        command: _Path | Sequence[_Path],
        outputs: str | Sequence[str] = "OBJ",
        *,
        timeout: float | None = None,
        cwd: _Path | None = None,
        scratch: _Path | None = None,
        output_file: bool = False,
    ) -> None:
        if timeout is not None and not (isinstance(timeout, numbers.Real) and float(timeout) > 0):
            raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}")
        self._types = OutputTypes.parse(outputs)
        self._timeout = None if timeout is None or timeout == math.inf else float(timeout)
        self._cwd = os.path.abspath(cwd or ".")
        if not os.path.isdir(self._cwd):
            raise NotADirectoryError(f"cwd: {self._cwd} is not a folder")
        self._words = _find_program(command, self._cwd)
        self._scratch = None if scratch is None else os.path.abspath(scratch)
        self._output_file = output_file

    def __repr__(self) -> str:
        return f"Executable({self._words!r}, {' '.join(self._types.kinds)!r})"

    @property
    def unrelaxable(self) -> tuple[int, ...]:
        """The indices into c of the EB outputs, which `minimize` treats as unrelaxable."""
        return self._types.unrelaxable

    def __call__(self, x: ArrayLike) -> Outputs:
        """Run the program once. The answer has `f`, `c`, `failed`, and the output or the cause as `note`."""
        return run_block(self, np.array(x, dtype=float).reshape(1, -1))[0]


def goal_of(program: Executable) -> Goal:
    return program._types.goal


def run_block(program: Executable, points: Array, cancel: threading.Event | None = None) -> list[Outputs]:
    """Run the program once on a file with a point a line."""
    started = time.perf_counter()
    answers, undisturbed = _attempt(program, points, cancel)
    if not undisturbed and any(outputs.failed for outputs in answers):
        # The scratch folder was deleted under the program, so the failure says nothing about the point.
        answers, _ = _attempt(program, points, cancel)
    seconds = (time.perf_counter() - started) / len(points)
    return [replace(outputs, seconds=seconds) for outputs in answers]


def _attempt(
    program: Executable, points: Array, cancel: threading.Event | None
) -> tuple[list[Outputs], bool]:
    parent = program._scratch or tempfile.gettempdir()
    os.makedirs(parent, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="madssearch-", dir=parent))
    try:
        source = folder / f"{folder.name}.txt"
        source.write_text("".join(f"{write_numbers(point)}\n" for point in points), encoding="ascii")
        ending = _start(program, source, cancel)
        printed = ending.stdout
        if program._output_file and not ending.fault:
            try:
                printed = Path(f"{source}.output").read_bytes()
            except FileNotFoundError:
                ending = replace(ending, fault="it wrote no .output file")
        answers = _read(program._types, decode(printed), ending, len(points))
        if any(outputs.failed for outputs in answers) and not shutil.disk_usage(parent).free:
            # Stored as a failure, a good point would be lost for good.
            raise OSError(errno.ENOSPC, f"the disk of the scratch folder {parent} is full")
        return answers, folder.exists()
    except FileNotFoundError:
        if folder.exists():
            raise
        return [Outputs(note="its scratch folder was deleted")] * len(points), False
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _start(program: Executable, source: Path, cancel: threading.Event | None) -> Ending:
    try:
        return run_command(
            [*program._words, str(source)], program._cwd, source.parent, program._timeout, cancel
        )
    except OSError as error:
        name = program._words[0]
        if error.errno == errno.ENOEXEC:
            raise OSError(f"cannot run {name}: a script needs a first line such as #!/bin/sh") from None
        if error.errno == errno.ENOENT and error.filename == name and os.path.exists(name):
            raise OSError(
                f"cannot run {name}: the interpreter in its #! line is missing, or that line ends in CRLF"
            ) from None
        raise


def _read(types: OutputTypes, text: str, ending: Ending, count: int) -> list[Outputs]:
    def failure(cause: str, shown: str) -> Outputs:
        streams = {"output": shown.strip(), "error output": decode(ending.stderr).strip()}
        quoted = [f"; its {name}: {_shorten(said)!r}" for name, said in streams.items() if said]
        return Outputs(counted=types.counts(shown), note=cause + "".join(quoted))

    def read(part: str) -> Outputs:
        try:
            return types.read(part)
        except ValueError as error:
            return failure(str(error), part)

    if count == 1:
        return [failure(ending.fault, text) if ending.fault else read(text)]
    lines, words, size = [line for line in text.split("\n") if line.strip()], text.split(), len(types.kinds)
    if len(lines) == count:
        return [failure(ending.fault, line) if ending.fault else read(line) for line in lines]
    if len(words) == count * size and not ending.fault:
        return [read(" ".join(words[first : first + size])) for first in range(0, len(words), size)]
    cause = ending.fault or f"it printed {len(lines)} lines for {count} points"
    return [replace(failure(cause, text), counted=True)] * count


def _shorten(text: str) -> str:
    half = _SHOWN_CHARACTERS // 2
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:half]} ... {text[-half:]}"


def _find_program(command: _Path | Sequence[_Path], cwd: str) -> list[str]:
    if isinstance(command, str) and not os.path.isfile(os.path.join(cwd, command)):
        words = shlex.split(command, posix=os.name == "posix")
    else:
        words = [
            os.fspath(word) for word in ([command] if isinstance(command, str | os.PathLike) else command)
        ]
    if not words:
        raise ValueError("the command is empty")
    name = os.path.expanduser(words[0])
    local = os.path.join(cwd, name)
    # A bare name is looked up on the PATH of the machine that runs it, which may be a cluster's worker.
    if not os.path.dirname(name) and shutil.which(name) and not shutil.which(local):
        return words
    if not os.path.isfile(local):
        where = "" if os.path.dirname(name) else ", and no such command on the PATH"
        raise FileNotFoundError(f"there is no program {local}{where}")
    if not os.access(local, os.X_OK):
        raise PermissionError(f"{local} is not executable; use chmod +x, or put its interpreter before it")
    return [local, *words[1:]]
