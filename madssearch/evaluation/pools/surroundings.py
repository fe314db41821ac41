"""What a function finds in the user's process, set up for it in another."""

import importlib
import locale
import multiprocessing
import re
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from types import ModuleType
from typing import Any

from madssearch.evaluation.pools.by_value import Named

_MISSING = object()


class Surroundings:
    """The settings of a whole process, as they are on construction."""

    def __init__(self) -> None:
        # A category goes by name, so that a filter for another library's warnings does not import it.
        self._filters: list[tuple[Any, ...]] = [
            (action, _pattern(message), category.__module__, category.__qualname__, _pattern(module), line)
            for action, message, categories, module, line in warnings.filters
            for category in (categories if isinstance(categories, tuple) else [categories])
        ]
        self._locale = locale.setlocale(locale.LC_ALL)
        self._recursion_limit = sys.getrecursionlimit()

    def set_up(self, named: Sequence[Named], undo: ExitStack) -> None:
        for module, name, value in named:
            _publish(module, name, value, undo)
        undo.enter_context(warnings.catch_warnings())
        for action, message, home, kind, module, line in reversed(self._filters):
            if (category := _find_category(home, kind, may_import=action == "error")) is not None:
                warnings.filterwarnings(action, message, category, module, line)
        if (present := locale.setlocale(locale.LC_ALL)) != self._locale:
            # Another machine may not have it.
            with suppress(locale.Error):
                locale.setlocale(locale.LC_ALL, self._locale)
                undo.callback(locale.setlocale, locale.LC_ALL, present)
        if (limit := sys.getrecursionlimit()) < self._recursion_limit:
            sys.setrecursionlimit(self._recursion_limit)
            undo.callback(sys.setrecursionlimit, limit)
        # Dask's workers are daemons, which multiprocessing forbids to have children.
        if (process := multiprocessing.current_process()).daemon:
            process.daemon = False
            undo.callback(setattr, process, "daemon", True)


class Visit:
    """Surroundings that are set up while any thread evaluates, in a process that has other work too."""

    def __init__(self, surroundings: Surroundings, named: Sequence[Named]) -> None:
        self._surroundings, self._named = surroundings, named
        self._lock = threading.Lock()
        self._threads = 0
        self._undo = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        try:
            with self._lock:
                self._threads += 1
                if self._threads == 1:
                    self._surroundings.set_up(self._named, self._undo)
            yield
        finally:
            with self._lock:
                self._threads -= 1
                if self._threads == 0:
                    self._undo.close()


def _publish(home: str, name: str, value: object, undo: ExitStack) -> None:
    """Put what came by value where pickle looks for it, so that it can be sent on to a pool of its own."""
    if home not in sys.modules:
        sys.modules[home] = ModuleType(home)
        undo.callback(sys.modules.pop, home, None)
    names = vars(sys.modules[home])
    if (before := names.get(name, _MISSING)) is _MISSING:
        undo.callback(names.pop, name, None)
    else:
        undo.callback(names.__setitem__, name, before)
    names[name] = value


def _pattern(matcher: Any) -> str:
    """Python's own filters hold a module's exact name in place of a regular expression."""
    return rf"{re.escape(matcher)}\Z" if isinstance(matcher, str) else getattr(matcher, "pattern", "")


def _find_category(home: str, name: str, *, may_import: bool) -> type[Warning] | None:
    if may_import:
        with suppress(ImportError):
            importlib.import_module(home)
    category = getattr(sys.modules.get(home), name, None)
    return category if isinstance(category, type) and issubclass(category, Warning) else None
