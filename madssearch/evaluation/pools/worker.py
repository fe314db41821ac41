"""The program of a worker process: it loads one task, then answers points until its input ends.

It is run by its path and never imports the user's script, which therefore needs no main guard.
Messages in both directions are pickled byte strings, so one that fails to load leaves the stream in step.
"""

import importlib.machinery
import importlib.util
import multiprocessing
import os
import pickle
import signal
import sys
import traceback
from contextlib import suppress
from types import ModuleType
from typing import IO, Any


def send(stream: IO[bytes], message: bytes) -> None:
    pickle.dump(message, stream)
    stream.flush()


def receive(stream: IO[bytes]) -> bytes:
    """Raises EOFError if the other side has gone."""
    try:
        return bytes(pickle.load(stream))
    except (pickle.UnpicklingError, OSError) as error:
        raise EOFError from error


def _take_pipes(terminal: int) -> tuple[IO[bytes], IO[bytes]]:
    """Move the pipes off the standard streams, which the user's function is free to use."""
    pipes = os.dup(0), os.dup(1)
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(terminal, 1)

    def let_go() -> None:
        # A forked child that kept the pipes open would hide this process's death.
        for pipe in pipes:
            os.dup2(nothing, pipe)
        # A pool of the function's own ends its processes with this signal.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)

    if sys.platform != "win32":
        os.register_at_fork(after_in_child=let_go)
    return os.fdopen(pipes[0], "rb"), os.fdopen(pipes[1], "wb", closefd=False)


def _defer_front_page() -> None:
    """Let the package's modules be imported without its `__init__`, until a name from that is wanted.

    It imports SciPy and the whole solver, which would take four fifths of a worker's time to start.
    """
    spec = importlib.util.find_spec("madssearch")
    if spec is None or spec.loader is None or "madssearch" in sys.modules:
        return
    package, loader = importlib.util.module_from_spec(spec), spec.loader

    def load(name: str) -> Any:
        # Pickle and inspect probe every module for special names.
        if name.startswith("__") and name not in ("__all__", "__version__"):
            raise AttributeError(name)
        del vars(package)["__getattr__"]
        loader.exec_module(package)
        return getattr(package, name)

    vars(package)["__getattr__"] = load
    sys.modules["madssearch"] = package


def describe_program() -> tuple[Any, ...]:
    """What a worker needs to know to stand in for this process."""
    main = sys.modules["__main__"]
    script, module = getattr(main, "__file__", None), getattr(getattr(main, "__spec__", None), "name", None)
    return sys.path, sys.argv, script, module, multiprocessing.get_start_method(allow_none=True)


def _stand_in(
    path: list[str], argv: list[str], script: str | None, module: str | None, start_method: str | None
) -> None:
    """Processes that the function spawns import `__main__`, which must be the user's script and not this."""
    sys.path[:], sys.argv[:] = path, argv
    main = ModuleType("__main__")
    if script is not None:
        main.__file__ = script
    if module is not None:
        main.__spec__ = importlib.machinery.ModuleSpec(module, None)
    sys.modules["__main__"] = sys.modules["__mp_main__"] = main
    multiprocessing.set_start_method(start_method, force=True)


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    told_to_stop = False

    def stop(number: int, _frame: Any) -> None:
        # An exception, so that the function's `finally` blocks end its programs and remove its files.
        nonlocal told_to_stop
        if not told_to_stop:
            told_to_stop = True
            raise SystemExit(128 + number)

    signal.signal(signal.SIGTERM, stop)
    program, pickled_task = pickle.loads(receive(requests))
    _stand_in(*program)
    _defer_front_page()
    try:
        task = pickle.loads(pickled_task)
    except Exception:
        send(replies, traceback.format_exc().encode(errors="replace"))
        return
    send(replies, b"")
    with task.settled():
        while True:
            result = task.evaluate(pickle.loads(receive(requests)))
            if told_to_stop:
                # Whatever an interrupted function returns says nothing about the point.
                raise SystemExit(128 + signal.SIGTERM)
            with suppress(OSError, ValueError):
                sys.stdout.flush()
            send(replies, pickle.dumps(result))


if __name__ == "__main__":
    try:
        with suppress(EOFError, BrokenPipeError):
            _serve(*_take_pipes(int(sys.argv[1])))
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
