"""A blackbox on its way to a worker, and its exception on the way back."""

import os
import pickle
import threading
import traceback
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle

from madssearch.core import global_settings
from madssearch.core.arrays import Array
from madssearch.evaluation.pools import by_value
from madssearch.evaluation.pools.surroundings import Surroundings, Visit
from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Blackbox

Pickler = Callable[[Any], bytes]
BY_VALUE: Pickler = by_value.dumps
"""Sends a script's function with a copy of the globals that it uses."""
BY_NAME: Pickler = lambda value: pickle.dumps((value, []))  # noqa: E731
"""Sends a function's name, to be looked up in the worker."""

# A worker cannot tell when a run has ended. It keeps the functions of this many, which may share its pool.
_KEPT_TASKS = 8
_loaded: dict[str, "Task"] = {}
_loading = threading.RLock()
_PROGRAM = uuid.uuid4().hex


@dataclass(frozen=True)
class Raised:
    """An exception of the blackbox. It is returned, to tell it from a fault of the pool."""

    error: BaseException

    def __reduce__(self) -> tuple[Any, ...]:
        frames = "".join(traceback.format_tb(self.error.__traceback__))
        return _unpack, (_pack(self.error), f"Raised in a worker, at:\n{frames.rstrip()}")


class Task:
    """A blackbox that plain pickle can carry, be it a lambda or a notebook's function.

    It runs under the settings that were in force when it was made. A process loads it once, however
    often it is sent, so the blackbox keeps its state from point to point.
    """

    def __init__(self, blackbox: Blackbox, picklers: Sequence[Pickler] = (BY_VALUE,)) -> None:
        self._blackbox, self._picklers = blackbox, picklers
        self._settings = global_settings.changed()
        self._surroundings = Surroundings()
        self._parcel: tuple[Any, ...] | None = None
        self._visit: Callable[[], AbstractContextManager[None]] = nullcontext

    def __call__(self, point: Array) -> Outputs | Raised:
        with self.settled():
            return self.evaluate(point)

    @contextmanager
    def settled(self) -> Iterator[None]:
        with self._visit(), global_settings.using(self._settings):
            yield

    def evaluate(self, point: Array) -> Outputs | Raised:
        """For use while `settled`."""
        try:
            return self._blackbox(point)
        except BaseException as error:
            return Raised(error)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._parcel is None:
            # A handler of NumPy's errors may be an open file, which is no reason to refuse the run.
            settings = cloudpickle.dumps({k: v for k, v in self._settings.items() if _travels(v)})
            self._parcel = uuid.uuid4().hex, self._pickled(), settings, self._surroundings, _process()
        return _load_task, self._parcel

    def _pickled(self) -> bytes:
        errors = []
        for pickler in self._picklers:
            try:
                return pickler(self._blackbox)
            except Exception as error:
                errors.append(error)
        raise ValueError(
            f"workers: the function cannot be sent to another process ({errors[0]}). Create that object "
            "inside the function, move the function to a module, or pass a ThreadPoolExecutor"
        ) from errors[0]


def unwrap(result: Outputs | Raised) -> Outputs | BaseException:
    return result.error if isinstance(result, Raised) else result


def _process() -> tuple[str, int]:
    return _PROGRAM, os.getpid()


def _load_task(
    name: str, pickled: bytes, settings: bytes, surroundings: Surroundings, sender: tuple[str, int]
) -> Task:
    with _loading:
        if (task := _loaded.pop(name, None)) is None:
            blackbox, named = pickle.loads(pickled)
            task = Task(blackbox)
            task._settings = pickle.loads(settings)
            # Dask's scheduler loads a task and sends it on, which must not make it another.
            task._parcel = name, pickled, settings, surroundings, sender
            # The threads of a Dask cluster may be in the user's own process.
            if sender != _process():
                task._visit = Visit(surroundings, named)
        _loaded[name] = task
        if len(_loaded) > _KEPT_TASKS:
            del _loaded[next(iter(_loaded))]
        return task


class _WithoutInit:
    """Pickles an exception whose constructor does not take its `args`, less what cannot be pickled."""

    def __init__(self, error: BaseException) -> None:
        self._error = error

    def __reduce__(self) -> tuple[Any, ...]:
        args = tuple(arg if _travels(arg) else repr(arg) for arg in self._error.args)
        attributes = {name: value for name, value in vars(self._error).items() if _travels(value)}
        return _rebuild, (type(self._error), args, attributes)


def _rebuild(kind: type[BaseException], args: tuple[Any, ...], attributes: dict[str, Any]) -> BaseException:
    error = kind.__new__(kind)
    error.args = args
    vars(error).update(attributes)
    return error


def _travels(value: object) -> bool:
    try:
        pickle.loads(cloudpickle.dumps(value))
    except Exception:
        return False
    return True


def _pack(error: BaseException) -> bytes:
    for form in (error, _WithoutInit(error)):
        with suppress(Exception):
            packed: bytes = cloudpickle.dumps(form)
            # A constructor that builds its message from its arguments would build it twice.
            if form is not error or str(pickle.loads(packed)) == str(error):
                return packed
    return pickle.dumps(RuntimeError(f"{type(error).__name__}: {error}"))


def _unpack(packed: bytes, note: str) -> Raised:
    try:
        error = pickle.loads(packed)
    except Exception as cause:
        error = RuntimeError(f"the function raised an exception that cannot be loaded here ({cause})")
    error.add_note(note)
    return Raised(error)
