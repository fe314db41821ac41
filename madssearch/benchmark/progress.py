"""Showing how far a benchmark is: a bar on a terminal, and a line a run otherwise."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count

from tqdm import tqdm

from madssearch.benchmark.runs import Run


@contextmanager
def progress_display(total: int, stored: int, shown: bool) -> Iterator[Callable[[Run], None]]:
    """Gives the function to call with each finished run."""
    on_terminal, numbers = sys.stderr.isatty(), count(stored + 1)
    if shown:
        print(f"{total} runs, of which {stored} are already stored", file=sys.stderr)
    with tqdm(total=total, initial=stored, unit="run", disable=not (shown and on_terminal)) as bar:

        def show(run: Run) -> None:
            bar.update()
            line = f"[{next(numbers)}/{total}] {run}"
            if run.message:
                line += f" ({run.message.splitlines()[-1]})"
            if shown and (run.message or not on_terminal):
                bar.write(line, file=sys.stderr)

        yield show
