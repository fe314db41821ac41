"""A short digest that tells, without a call, that a function or its arguments are as they were."""

import dis
import functools
import hashlib
import numbers
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

# How deep references are followed. This reaches a helper that a lambda calls, and ends any cycle.
_DEPTH = 4
_FILLING = {"append", "extend", "add", "update", "setdefault"}


def fingerprint(*things: Any) -> str:
    """Of numbers and functions, however packed. It may change when they have not, and miss a deep change."""
    digest = hashlib.sha256()
    for piece in _pieces(things, _DEPTH + 1):
        digest.update(piece.encode(errors="replace") if isinstance(piece, str) else piece)
        digest.update(b"\0")
    return digest.hexdigest()[:12]


def _pieces(thing: Any, depth: int) -> Iterator[str | bytes]:
    if isinstance(thing, numbers.Real):
        with suppress(OverflowError):
            yield repr(float(thing))
    elif isinstance(thing, str | bytes):
        yield thing
    elif isinstance(thing, np.ndarray) and thing.dtype.kind in "fiub":
        yield np.asarray(thing).tobytes()
    elif depth:
        for part in _parts(thing):
            yield from _pieces(part, depth - (not isinstance(thing, CodeType)))


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, tuple | list | dict):
        return list(thing.values() if isinstance(thing, dict) else thing)
    if isinstance(thing, functools.partial):
        return [thing.func, *thing.args, *thing.keywords.values()]
    if isinstance(thing, CodeType):
        return [thing.co_code, *thing.co_names, *thing.co_consts]
    if isinstance(thing, FunctionType):
        return _function_parts(thing, {})
    method = thing.__func__ if isinstance(thing, MethodType) else type(thing).__call__
    if callable(thing) and isinstance(method, FunctionType):
        owner = thing.__self__ if isinstance(thing, MethodType) else thing
        return _function_parts(method, getattr(owner, "__dict__", {}))
    return [str(getattr(thing, "__name__", "")) if callable(thing) else type(thing).__name__]


def _function_parts(function: FunctionType, attributes: dict[str, Any]) -> list[Any]:
    """Its code and the values that it reads. Those that it also writes, such as a counter, are left out."""
    code = function.__code__
    seen = {name: attributes.get(name, function.__globals__.get(name)) for name in code.co_names}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            seen[name] = cell.cell_contents
    stores = {step.argval for step in dis.get_instructions(code) if step.opname.startswith("STORE_")}
    # An assignment such as calls[key] = value shows up as a store without a name.
    fills = None in stores or not _FILLING.isdisjoint(code.co_names)
    read = [value for name, value in seen.items() if name not in stores]
    read += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    return [code, *(value for value in read if not (fills and isinstance(value, list | dict)))]
