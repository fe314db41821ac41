"""What `madssearch run` and `madssearch solve` share: their flags, and how a run of theirs ends."""

import argparse
import contextlib
import itertools
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from scipy.optimize import OptimizeResult

from madssearch.analysis.result import answer_of, as_result
from madssearch.cli.summary import Exit, as_json, exit_code
from madssearch.evaluation.pools.cluster import connect
from madssearch.frontends.inputs import warn
from madssearch.report.subject import of_result
from madssearch.report.summary import summary

EXIT_CODES = """\
exit codes:
  0 a feasible point was found   1 none was found   2 bad input   3 every evaluation failed
  4 an error broke the run off   130 Ctrl-C   143 SIGTERM
"""
# A shell reports death by a signal as this plus the signal's number.
_SIGNAL_EXIT = 128

DEFAULT_SEARCH = ["auto"]

Workers = int | Executor | None


def add_shared_flags(parser: argparse.ArgumentParser, *, budget: str, seed: str) -> None:
    """`budget` and `seed` describe the command's defaults."""
    add = parser.add_argument
    add(
        "--search",
        type=lambda text: text.split("+"),
        default=DEFAULT_SEARCH,
        metavar="NAME",
        help="auto (the default), none, another search, or several joined by +",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="evaluations at a time; -1 for all cores")
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="evaluate on the Dask cluster of this scheduler"
    )
    add("--asynchronous", action="store_true", help="keep workers busy; the run is then not reproducible")
    add("--journal", metavar="FILE", help="store each evaluation here; the same command resumes from it")
    add("--max-evals", type=int, metavar="N", help=f"the budget; by default {budget}")
    add("--ftol", type=float, metavar="F", help="stop when less than F is left to gain nearby")
    add("--seed", type=int, metavar="N", help=f"by default {seed}")
    add(
        "--noisy",
        action="store_true",
        help="the outputs are random: optimise their means, and confirm the result",
    )
    add("--confidence", type=float, metavar="P", help="with --noisy, that all limits hold; by default 0.95")
    add("--json", action="store_true", help="print the result as JSON")


class _Signalled(KeyboardInterrupt):
    """A request to end, such as a batch queue's, which is treated as Ctrl-C is."""

    def __init__(self, number: int) -> None:
        self.number = number


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        print(f"madssearch: warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        # Ours are messages of the command, which PYTHONWARNINGS=error must not turn into a traceback.
        warnings.simplefilter("default", UserWarning)
        yield


@contextlib.contextmanager
def _signals_interrupt() -> Iterator[None]:
    def interrupt(number: int, frame: object) -> None:
        raise _Signalled(number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    with contextlib.ExitStack() as stack:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            # Under nohup, SIGHUP is ignored and has to stay so.
            if signal.getsignal(number) == signal.SIG_DFL:
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
        yield


def run_and_report(
    arguments: argparse.Namespace,
    run: Callable[[Workers], OptimizeResult],
    how_to_resume: Callable[[], str | None],
    best_known: float | None = None,
) -> int:
    """Print the result, however the run ends, and give the exit code."""
    fault, resume, code = None, None, None
    try:
        with contextlib.ExitStack() as stack:
            stack.enter_context(_signals_interrupt())
            on_cluster = arguments.scheduler is not None
            result = run(
                stack.enter_context(connect(arguments.scheduler)) if on_cluster else arguments.workers
            )
    except KeyboardInterrupt as interrupt:
        code = _SIGNAL_EXIT + getattr(interrupt, "number", signal.SIGINT)
        if not hasattr(interrupt, "result"):
            return int(code)
        result, resume = interrupt.result, how_to_resume()
    except Exception as error:
        if not len(getattr(getattr(error, "result", None), "history", ())):
            raise
        code, fault = Exit.BROKEN_OFF, str(error) or type(error).__name__
        result, resume = error.result, how_to_resume()  # type: ignore[attr-defined]
    result = as_result(answer_of(result), at_knee=True) if result.x.ndim > 1 else result
    if arguments.json:
        print(as_json(result, {"best_known": best_known, "error": fault, "resume": resume}))
    else:
        print(summary(of_result(result), best_known) + (f"\n\nTo resume: {resume}" if resume else ""))
    if fault is not None:
        print(f"madssearch: error: {fault}", file=sys.stderr)
    return int(exit_code(result) if code is None else code)


def rescue(file: Path, write: Callable[[Path], object]) -> str | None:
    """Have the evaluations of a run that had no journal written to a new one, and give its name."""
    for folder in (file.parent, Path(tempfile.gettempdir())):
        names = (f"{file.stem}-journal{f'-{number}' * (number > 1)}.csv" for number in itertools.count(1))
        path = next(folder / name for name in names if not (folder / name).exists())
        try:
            write(path)
        except OSError as error:
            warn(f"the evaluations could not be stored in {path}: {error}")
        else:
            return str(path)
    return None


def shared_words(arguments: argparse.Namespace, journal: str, **own: object) -> list[str]:
    """The flags that make the same run again, from `journal`."""
    flags = {
        "search": None if arguments.search is DEFAULT_SEARCH else "+".join(arguments.search),
        "workers": arguments.workers,
        "scheduler": arguments.scheduler,
        **own,
        "max-evals": arguments.max_evals,
        "ftol": arguments.ftol,
        "seed": arguments.seed,
        "confidence": arguments.confidence,
        "journal": journal,
    }
    words = [word for name, value in flags.items() if value is not None for word in (f"--{name}", str(value))]
    return words + [f"--{name}" for name in ("asynchronous", "noisy", "json") if getattr(arguments, name)]
