"""Our arithmetic runs under settings of its own, and the user's code under the user's."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from threadpoolctl import ThreadpoolController

from madssearch.core import global_settings

NUMPY_ERRORS = {"all": "ignore"}
"""Infinities and NaN are dealt with where they arise, and a warning of one would tell the user nothing."""

_users_settings: ContextVar[global_settings.Values | None] = ContextVar("users_settings", default=None)
# Our matrices are small: threads slow them down, and change the last digits from machine to machine.
# The limit of one thread is process-wide, so the list holds it once for each thread that is in our code.
_blas_limits: list[Any] = []
_blas_lock = threading.Lock()
_blas = functools.cache(ThreadpoolController)


@contextlib.contextmanager
def own_arithmetic() -> Iterator[None]:
    """Also a decorator."""
    if _users_settings.get() is not None:
        yield
        return
    _take_over()
    try:
        yield
    finally:
        _hand_back()


@contextlib.contextmanager
def users_code() -> Iterator[None]:
    """A pause in `own_arithmetic`. What the user's code changes in the settings stays changed for it."""
    if _users_settings.get() is None:
        yield
        return
    _hand_back()
    try:
        yield
    finally:
        _take_over()


def _take_over() -> None:
    usual = global_settings.defaults()
    ours = {name: usual[name] for name in global_settings.changed()} | {"numpy errors": NUMPY_ERRORS}
    with _blas_lock:
        _blas_limits.append(_blas_limits[0] if _blas_limits else _blas().limit(limits=1, user_api="blas"))
    _users_settings.set(global_settings.swap(ours))


def _hand_back() -> None:
    theirs = _users_settings.get()
    # Ctrl-C may have come in the middle of a pause's end.
    if theirs is not None:
        _users_settings.set(None)
        global_settings.swap(theirs)
        with _blas_lock:
            limit = _blas_limits.pop()
            if not _blas_limits:
                limit.restore_original_limits()
