"""A simulator that is a program, called as NOMAD calls one."""

import os
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from madssearch.core.arrays import Array
from madssearch.core.scratch import remove_abandoned
from madssearch.core.text import decode, without_colours, write_numbers
from madssearch.evaluation.programs.capture import Capture
from madssearch.evaluation.programs.command import Ending, run_command
from madssearch.evaluation.programs.launching import find_program, in_scratch_folder, read_timeout
from madssearch.evaluation.programs.output_types import OutputTypes
from madssearch.evaluation.programs.printed import read_printed
from madssearch.problem.goal import Goal
from madssearch.problem.outputs import Outputs

_Path = str | os.PathLike[str]


class Executable:
    """A program that reads a point from the file named by its last argument, and prints its outputs.

    Pass it to `minimize` as `fun`. A run that exits non-zero, passes the time limit or prints anything but
    its outputs is a failed evaluation.

    Parameters
    ----------
    command : str, os.PathLike or a list of them
        The program and its arguments: a list, a path, or a string that is split into words. No shell runs.
    outputs : str or list of str, default "OBJ"
        NOMAD's type for each output, such as "OBJ PB PB EB".
    timeout : float, optional
        Seconds after which a run and every process of its group are ended.
    cwd : str or os.PathLike, optional
        The folder that the program runs in; by default the current one.
    scratch : str or os.PathLike, optional
        Where each run gets a folder for its input file; by default the system's temporary folder.
    output_file : bool, default False
        Read the outputs from the input file's name with ".output" added, and let the program print freely.
    first_line : bool, default False
        Read the outputs from the first line alone and ignore the rest, as NOMAD does.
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
        first_line: bool = False,
    ) -> None:
        self._timeout = read_timeout(timeout)
        self._types = OutputTypes.parse(outputs)
        self._cwd = os.path.abspath(cwd or ".")
        if not os.path.isdir(self._cwd):
            raise NotADirectoryError(f"cwd: {self._cwd} is not a folder")
        self._words = find_program(command, self._cwd)
        self._scratch = None if scratch is None else os.path.abspath(scratch)
        self._output_file, self._first_line = output_file, first_line
        remove_abandoned(self._scratch)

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
    answers = in_scratch_folder(program._scratch, partial(_run, program, points, cancel), len(points))
    seconds = (time.perf_counter() - started) / len(points)
    return [replace(outputs, seconds=seconds) for outputs in answers]


def _run(program: Executable, points: Array, cancel: threading.Event | None, folder: Path) -> list[Outputs]:
    source = folder / f"{folder.name}.txt"
    source.write_text("".join(f"{write_numbers(point)}\n" for point in points), encoding="ascii")
    answer = Path(f"{source}.output") if program._output_file else None
    ending = _start(program, source, answer, cancel)
    printed = ending.stdout
    if answer is not None and (ending.overflowed or not ending.fault):
        if answer.is_file():
            with answer.open("rb") as file:
                printed = Capture(file).read()
        else:
            ending = replace(ending, fault="it wrote no .output file")
    text = without_colours(decode(printed))
    return read_printed(program._types, text, ending, len(points), first_line=program._first_line)


def _start(program: Executable, source: Path, answer: Path | None, cancel: threading.Event | None) -> Ending:
    def answer_size(printed: int) -> int:
        if program._first_line:
            return 0
        try:
            return printed if answer is None else answer.stat().st_size
        except OSError:
            return 0

    words = [*program._words, str(source)]
    return run_command(words, program._cwd, source.parent, program._timeout, cancel, answer_size)
