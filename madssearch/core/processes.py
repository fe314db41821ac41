"""What differs from system to system about processes."""

import os
import shlex
import subprocess
from collections.abc import Sequence
from typing import Any

_WINDOWS = os.name == "nt"
_CREATE_NEW_PROCESS_GROUP = 0x200


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def own_group() -> dict[str, Any]:
    """Options of `Popen` that keep Ctrl-C from the child, so that the run can end it in good order."""
    return {"creationflags": _CREATE_NEW_PROCESS_GROUP} if _WINDOWS else {"process_group": 0}


def own_session() -> dict[str, Any]:
    """The same, for a child that must not read the terminal either."""
    return own_group() if _WINDOWS else {"start_new_session": True}


def split_command(text: str) -> list[str]:
    """Words without their quotes. On Windows, a backslash or an apostrophe is a part of a path."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if _WINDOWS:
        lexer.escape, lexer.quotes = "", '"'
    return list(lexer)


def join_command(words: Sequence[str]) -> str:
    """A line to type at this system's prompt."""
    return subprocess.list2cmdline(words) if _WINDOWS else shlex.join(words)
