"""What every kind of program needs before it runs: its words, its time limit and a scratch folder."""

import errno
import functools
import math
import numbers
import os
import re
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from madssearch.core.processes import split_command
from madssearch.core.scratch import remove_abandoned, scratch_folder
from madssearch.problem.outputs import Outputs

_Path = str | os.PathLike[str]
_SHELL_SYNTAX = re.compile(r"\$?(?:\|\|?|&&?|;|<|\d?>.*)")
# A cluster's worker has a disk of its own, which the resumed run cannot reach.
_tidy_once = functools.cache(remove_abandoned)


def read_timeout(timeout: float | None) -> float | None:
    if timeout is not None and not (isinstance(timeout, numbers.Real) and float(timeout) > 0):
        raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}")
    return None if timeout is None or timeout == math.inf else float(timeout)


def refuse_shell_syntax(word: str) -> None:
    if _SHELL_SYNTAX.fullmatch(word):
        raise ValueError(f"{word!r} needs a shell, and none is used; put the command in a script")


def find_program(command: _Path | Sequence[_Path], cwd: str) -> list[str]:
    if isinstance(command, str) and not os.path.isfile(os.path.join(cwd, command)):
        words = split_command(command)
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


def in_scratch_folder(
    scratch: str | None, work: Callable[[Path], list[Outputs]], count: int
) -> list[Outputs]:
    """The `count` outputs of `work`, which is given a fresh folder. The folder is removed afterwards."""
    answers, undisturbed = _attempt(scratch, work, count)
    if not undisturbed and any(outputs.failed for outputs in answers):
        # The scratch folder was deleted under the program, so the failure says nothing about the point.
        answers, _ = _attempt(scratch, work, count)
    return answers


def _attempt(
    scratch: str | None, work: Callable[[Path], list[Outputs]], count: int
) -> tuple[list[Outputs], bool]:
    _tidy_once(scratch)
    with scratch_folder(scratch) as folder:
        try:
            answers = work(folder)
        except FileNotFoundError:
            if folder.exists():
                raise
            return [Outputs(note="its scratch folder was deleted")] * count, False
        undisturbed = folder.exists()
        if undisturbed and any(outputs.failed for outputs in answers) and not shutil.disk_usage(folder).free:
            # Stored as a failure, a good point would be lost for good.
            raise OSError(errno.ENOSPC, f"the disk of the scratch folder {folder.parent} is full")
        return answers, undisturbed
