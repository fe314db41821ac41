"""Scratch folders that a later run can remove if their owner was killed.

The owner holds a lock on its folder, which the operating system releases however the owner ends. Only a
locked folder gets this machine's mark in its name. So one that has the mark and no lock is abandoned.
"""

import contextlib
import hashlib
import os
import platform
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

# On a shared disk, the lock of another machine may not be seen.
_MARK = hashlib.sha256(platform.node().encode(errors="replace")).hexdigest()[:8]
_NAME = re.compile(rf"\.?madssearch-\w+-{_MARK}")


@contextlib.contextmanager
def scratch_folder(parent: str | Path | None = None, *, hidden: bool = False) -> Iterator[Path]:
    """A fresh folder, by default in the system's temporary one. It is removed afterwards."""
    parent = parent or tempfile.gettempdir()
    os.makedirs(parent, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="." * hidden + "madssearch-", dir=parent))
    owner = os.getpid()
    with _locking(folder) as is_locked:
        try:
            if is_locked:
                with contextlib.suppress(OSError):
                    folder = folder.rename(f"{folder}-{_MARK}")
            yield folder
        finally:
            # A forked copy of the program may leave this block while the folder is still in use.
            if os.getpid() == owner:
                shutil.rmtree(folder, ignore_errors=True)


def remove_abandoned(parent: str | Path | None = None) -> None:
    """Remove this user's scratch folders in `parent` whose owners have died."""
    parent = parent or tempfile.gettempdir()
    with contextlib.suppress(OSError):
        for name in filter(_NAME.fullmatch, os.listdir(parent)):
            with _locking(Path(parent, name)) as is_locked:
                if is_locked:
                    shutil.rmtree(Path(parent, name), ignore_errors=True)


@contextlib.contextmanager
def _locking(folder: Path) -> Iterator[bool]:
    """False if the folder is locked already, is another user's, or lies where folders have no locks."""
    with contextlib.ExitStack() as stack:
        is_locked = False
        if sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
                stack.callback(os.close, descriptor)
                if os.fstat(descriptor).st_uid == os.geteuid():
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    is_locked = True
        yield is_locked
