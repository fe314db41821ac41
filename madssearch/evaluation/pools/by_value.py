"""Pickling code that a worker could not import.

Cloudpickle does so for `__main__`. It takes any other loaded module to be importable, which one loaded from
a path is not: a plug-in, or a test file under pytest.
"""

import io
import sys
import threading
from contextlib import ExitStack
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

# Cloudpickle's list of modules to send by value is process-wide.
_REGISTRY_LOCK = threading.RLock()


Named = tuple[str, str, object]
"""A module's name, a name in it, and the function or class that was sent by value from there."""


def dumps(value: object) -> bytes:
    """Loads as the value, and a list of what is `Named` in it."""
    stream = io.BytesIO()
    with _REGISTRY_LOCK, ExitStack() as cleanup:
        pickler = _Pickler(stream, cleanup)
        # The list has been filled by the time that its turn comes.
        pickler.dump((value, pickler.named))
    return stream.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, stream: io.BytesIO, cleanup: ExitStack) -> None:
        super().__init__(stream)
        self._cleanup = cleanup
        self._seen = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
        self._by_value = set(self._seen)
        self.named: list[Named] = []

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, FunctionType | type | ModuleType):
            name = value.__name__ if isinstance(value, ModuleType) else value.__module__
            if name not in self._seen:
                self._seen.add(name)
                module = sys.modules.get(name)
                if module is not None and module.__name__ == name and _was_loaded_from_a_path(module):
                    cloudpickle.register_pickle_by_value(module)
                    self._cleanup.callback(cloudpickle.unregister_pickle_by_value, module)
                    self._by_value.add(name)
            own_name = getattr(value, "__name__", "")
            if name in self._by_value and getattr(sys.modules.get(name), own_name, None) is value:
                self.named.append((name, own_name, value))
        return super().reducer_override(value)


def _was_loaded_from_a_path(module: ModuleType) -> bool:
    """Whether this is Python source that the import system would not find by its name."""
    if not str(getattr(module, "__file__", "")).endswith(".py"):
        return False
    parts, folders = module.__name__.split("."), None
    for depth in range(1, len(parts) + 1):
        name = ".".join(parts[:depth])
        finders = (finder for finder in sys.meta_path if hasattr(finder, "find_spec"))
        spec = next(filter(None, (finder.find_spec(name, folders) for finder in finders)), None)
        if spec is None:
            return True
        # A package may have extended its own path.
        folders = getattr(sys.modules.get(name), "__path__", spec.submodule_search_locations or [])
    return False
