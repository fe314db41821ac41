"""The settings of Python and its libraries that change what a calculation does, and that each thread has.

NumPy's error mode is one. A user's code must run under the user's, and ours must not depend on them.
"""

import contextvars
import importlib
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class _Setting:
    module: str
    read: Callable[[Any], Any]
    write: Callable[[Any, Any], Any]


_SETTINGS = {
    "numpy errors": _Setting("numpy", lambda np: np.geterr(), lambda np, modes: np.seterr(**modes)),
    "numpy handler": _Setting("numpy", lambda np: np.geterrcall(), lambda np, call: np.seterrcall(call)),
    "numpy printing": _Setting(
        "numpy", lambda np: np.get_printoptions(), lambda np, options: np.set_printoptions(**options)
    ),
    "special errors": _Setting("scipy.special", lambda sp: sp.geterr(), lambda sp, modes: sp.seterr(**modes)),
    "decimal": _Setting("decimal", lambda dec: dec.getcontext(), lambda dec, c: dec.setcontext(c)),
    "sklearn": _Setting("sklearn", lambda sk: sk.get_config(), lambda sk, config: sk.set_config(**config)),
}

Values = Mapping[str, Any]
"""Some of the settings, by name."""


def _current() -> dict[str, Any]:
    """A library that has not been imported has its defaults."""
    values = {}
    for name, setting in _SETTINGS.items():
        module = sys.modules.get(setting.module)
        # Another thread may be half way through importing it.
        if module is not None and not getattr(module.__spec__, "_initializing", False):
            values[name] = setting.read(module)
    return values


_defaults: dict[str, Any] = {}


def defaults() -> Values:
    """The settings of a new thread, which are the libraries' own."""
    if any(name not in _defaults and setting.module in sys.modules for name, setting in _SETTINGS.items()):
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
        setting = _SETTINGS[name]
        module = importlib.import_module(setting.module)
        replaced[name] = setting.read(module)
        setting.write(module, value)
    return replaced


@contextmanager
def using(values: Values) -> Iterator[None]:
    # Decimal arithmetic leaves flags in its context, so each use gets a copy.
    replaced = swap({name: value.copy() if name == "decimal" else value for name, value in values.items()})
    try:
        yield
    finally:
        swap(replaced)
