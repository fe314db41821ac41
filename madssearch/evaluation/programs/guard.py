"""The program that cleans up after one run of a simulator if the process that started it is killed.

Its arguments are that process and the scratch folder. Its input is the simulator's process group.
"""

import contextlib
import os
import select
import signal
import sys

_PARENT_CHECK_SECONDS = 0.5


def _wait_for_death(parent: int) -> bytes:
    """The input ends with the parent, unless the parent has forked."""
    received = b""
    while True:
        if select.select([0], [], [], _PARENT_CHECK_SECONDS)[0]:
            if not (more := os.read(0, 64)):
                return received
            received += more
        elif os.getppid() != parent:
            return received


if __name__ == "__main__":
    if group := _wait_for_death(int(sys.argv[1])):
        with contextlib.suppress(OSError):
            os.killpg(int(group), signal.SIGKILL)
    # Imported late, because this program starts with every evaluation and seldom gets this far.
    import shutil

    shutil.rmtree(sys.argv[2], ignore_errors=True)
