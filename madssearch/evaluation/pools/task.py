"""A blackbox on its way to a worker, and its exception on the way back."""

import pickle
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cloudpickle

from madssearch.core.arrays import Array
from madssearch.core.exchange import Blackbox
from madssearch.core.outputs import Outputs
from madssearch.evaluation.pools import by_value

Pickler = Callable[[Any], bytes]
BY_VALUE: Pickler = by_value.dumps
"""Sends a script's function with a copy of the globals that it uses."""
BY_NAME: Pickler = pickle.dumps
"""Sends a function's name, to be looked up in the worker."""


@dataclass(frozen=True)
class Raised:
    """An exception of the blackbox. It is returned, to tell it from a fault of the pool."""

    error: BaseException

    def __reduce__(self) -> tuple[Any, ...]:
        frames = "".join(traceback.format_tb(self.error.__traceback__))
        return _unpack, (_pack(self.error), f"Raised in a worker, at:\n{frames.rstrip()}")


class Task:
    """A blackbox that plain pickle can carry, be it a lambda or a notebook's function."""

    def __init__(self, blackbox: Blackbox, picklers: Sequence[Pickler] = (BY_VALUE,)) -> None:
        self._blackbox = blackbox
        self._picklers = picklers

    def __call__(self, point: Array) -> Outputs | Raised:
        try:
            return self._blackbox(point)
        except BaseException as error:
            return Raised(error)

    def __reduce__(self) -> tuple[Any, ...]:
        return _load_task, (self._pickled,)

    @cached_property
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


def _load_task(pickled: bytes) -> Task:
    return Task(pickle.loads(pickled))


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
