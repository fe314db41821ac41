"""The program that ends a pool's workers, when asked to or when the run's process dies.

A worker cannot be left to notice by itself: compiled code may hold its interpreter for hours.
Each line of input is a process group to watch, its negative to forget it, or 0 to end them all now.
"""

import os
import select
import signal
import sys
import time

# Time enough for `finally` blocks to remove files, and short enough for Ctrl-C to feel prompt.
GRACE_SECONDS = 1.5
_PARENT_CHECK_SECONDS = 0.5
_EXIT_CHECK_SECONDS = 0.005


def signal_group(group: int, number: int) -> bool:
    """Whether the group still exists."""
    try:
        os.killpg(group, number)
    except OSError:
        return False
    return True


def _watch(parent: int) -> set[int]:
    groups: set[int] = set()
    with open(0, "rb", buffering=0) as orders:
        while True:
            if select.select([orders], [], [], _PARENT_CHECK_SECONDS)[0]:
                order = int(orders.readline() or 0)
                if order == 0:
                    return groups
                groups = groups | {order} if order > 0 else groups - {-order}
            elif os.getppid() != parent:
                # The pipe stays open if the parent has forked.
                return groups


def _end(groups: set[int]) -> None:
    deadline = time.monotonic() + GRACE_SECONDS
    groups = {group for group in groups if signal_group(group, signal.SIGTERM)}
    while groups and time.monotonic() < deadline:
        time.sleep(_EXIT_CHECK_SECONDS)
        groups = {group for group in groups if signal_group(group, 0)}
    for group in groups:
        signal_group(group, signal.SIGKILL)


if __name__ == "__main__":
    _end(_watch(int(sys.argv[1])))
