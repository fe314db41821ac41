"""The settings of Python and its libraries that change what a calculation does, and that each thread has.

NumPy's error mode is one. A user's code must run under the user's, and ours must not depend on them.
"""

import contextvars
import importlib
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

# The module of each setting, and its functions that read and write it.
_SETTINGS = {
    "numpy errors": ("numpy", "geterr", "seterr"),
    "numpy handler": ("numpy", "geterrcall", "seterrcall"),
    "numpy printing": ("numpy", "get_printoptions", "set_printoptions"),
    "special errors": ("scipy.special", "geterr", "seterr"),
    "decimal": ("decimal", "getcontext", "setcontext"),
    "sklearn": ("sklearn", "get_config", "set_config"),
}

Values = Mapping[str, Any]
"""Some of the settings, by name."""


def _current() -> dict[str, Any]:
    """A library that has not been imported has its defaults."""
    values = {}
    for name, (library, read, _) in _SETTINGS.items():
        module = sys.modules.get(library)
        # Another thread may be half way through importing it.
        if module is not None and not getattr(module.__spec__, "_initializing", False):
            values[name] = getattr(module, read)()
    return values


_defaults: dict[str, Any] = {}


def defaults() -> Values:
    """The settings of a new thread, which are the libraries' own."""
    if any(name not in _defaults and module in sys.modules for name, (module, _, _) in _SETTINGS.items()):
        thread = threading.Thread(target=lambda: _defaults.update(contextvars.Context().run(_current)))
        thread.start()
        thread.join()
    return _defaults


def changed() -> Values:
    """This thread's settings that are not the defaults."""
    usual = defaults()
    return {name: value for name, value in _current().items() if _differs(value, usual.get(name, value))}


def _differs(value: Any, other: Any) -> bool:
    # A decimal context equals only itself.
    return bool(value != other and repr(value) != repr(other))


def swap(values: Values) -> Values:
    """Put these settings in force on this thread, and return those that they replace."""
    replaced = {}
    for name, value in values.items():
        module, *functions = _SETTINGS[name]
        read, write = (getattr(importlib.import_module(module), function) for function in functions)
        replaced[name] = read()
        write(**value) if isinstance(value, dict) else write(value)
    return replaced


@contextmanager
def using(values: Values) -> Iterator[None]:
    # Decimal arithmetic leaves flags in its context, so each use gets a copy.
    replaced = swap({name: value.copy() if name == "decimal" else value for name, value in values.items()})
    try:
        yield
    finally:
        swap(replaced)
