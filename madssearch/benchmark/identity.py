"""Descriptions of solvers and problems that change when they do, so that no stale run is reused."""

import inspect
import json
import re
import sys
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, partial
from hashlib import sha256
from importlib.metadata import packages_distributions, version
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_PACKAGE = Path(__file__).parents[1]
# Descriptions stop at this depth, which no solver's options reach, so that a cycle of references ends.
_DEEPEST = 6


def digest(value: Any) -> str:
    return sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


def versions(*distributions: str) -> dict[str, str]:
    return {name: version(name) for name in distributions}


@cache
def own_code() -> str:
    """A digest of the solver's source code, so that an edit makes stored runs stale without a new version."""
    paths = sorted(_PACKAGE.rglob("*.py"))
    solving = [path for path in paths if path.relative_to(_PACKAGE).parts[0] not in ("benchmark", "cli")]
    return digest([path.read_text(encoding="utf-8") for path in solving])


def describe(value: Any, depth: int = 0) -> Any:
    """A JSON value for an option, a function or a callable object, the same in every process."""
    if value is None or isinstance(value, bool | int | str):
        return value
    if depth > _DEEPEST:
        return type(value).__name__
    inner = partial(describe, depth=depth + 1)
    if isinstance(value, np.ndarray):
        return digest(repr(value.tolist()))
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, dict):
        return {str(key): inner(item) for key, item in value.items()}
    if isinstance(value, partial):
        return inner([value.func, value.args, value.keywords])
    if isinstance(value, MethodType):
        return inner([value.__func__, value.__self__])
    if isinstance(value, FunctionType):
        return _describe_function(value, depth)
    if isinstance(value, ModuleType | type):
        return value.__name__
    if is_dataclass(value):
        state = {field.name: getattr(value, field.name) for field in fields(value)}
    elif hasattr(value, "__dict__"):
        state = vars(value)
    else:
        return re.sub(r" at 0x[0-9a-f]+", "", repr(value))
    return {"type": type(value).__name__, **(inner(state) if depth < _DEEPEST else {})}


def _describe_function(function: FunctionType, depth: int) -> dict[str, Any]:
    """Its code and the values that it captures, with the globals that it names if it is the user's own."""
    captured = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):
            captured.append(cell.cell_contents)
    instructions, names = _read_code(function.__code__)
    used = {}
    if not _distributions(function.__module__):
        used = {name: function.__globals__[name] for name in sorted(names) if name in function.__globals__}
    held = [function.__defaults__, function.__kwdefaults__, captured, used]
    return {"function": function.__qualname__, "code": digest([instructions, describe(held, depth + 1)])}


def _read_code(code: CodeType) -> tuple[list[Any], set[str]]:
    instructions, names = [code.co_code.hex(), code.co_names], set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            nested, nested_names = _read_code(constant)
            instructions.append(digest(nested))
            names |= nested_names
        else:
            instructions.append(describe(constant))
    return instructions, names


def origin(function: Any) -> dict[str, Any]:
    """The file that defines a user's callable, and the versions of the packages that this file imports."""
    while isinstance(function, partial):
        function = function.func
    defined = function if inspect.isroutine(function) else type(function)
    namespace = getattr(defined, "__globals__", None) or vars(sys.modules.get(defined.__module__, sys))
    text = ""
    with suppress(OSError, TypeError):
        text = Path(inspect.getfile(defined)).read_text(encoding="utf-8", errors="replace")
    modules = {defined.__module__, *re.findall(r"^\s*(?:from|import)\s+(\w+)", text, re.MULTILINE)}
    modules |= {item.__name__ for item in namespace.values() if isinstance(item, ModuleType)}
    packages = sorted({name for module in modules for name in _distributions(module)})
    call = None if inspect.isroutine(function) else describe(defined.__call__)
    return {"file": digest([text, call]), "packages": versions(*packages)}


def _distributions(module: str | None) -> list[str]:
    return _installed().get((module or "").partition(".")[0], [])


@cache
def _installed() -> dict[str, list[str]]:
    return dict(packages_distributions())
