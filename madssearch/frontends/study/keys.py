"""Checking the keys of a study file, so that each error names its key."""

import contextlib
from collections.abc import Collection, Iterator
from typing import Any

from madssearch.core.errors import unknown_name
from madssearch.frontends.options import OPTIONS

PROBLEM_KEYS = ("minimize", "maximize", "subject_to", "define", "fit", "variables", "simulation", "outputs")
TOP_KEYS = (*PROBLEM_KEYS, *(name for name in OPTIONS if name not in ("callback", "on_error", "progress")))
MISPLACED = "belongs at the top of the file, above the first [table]"


@contextlib.contextmanager
def blamed(where: object) -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        raise ValueError(f"{where}: {error}") from None


def read_table(given: Any, valid: Collection[str] | None = None) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise ValueError(f"expected a table, not {given!r:.80}")
    for key in (key for key in given if valid is not None and key not in valid):
        raise ValueError(f"{key} {MISPLACED}" if key in TOP_KEYS else unknown_name("key", key, valid or ()))
    return dict(given)


def read_text(given: Any) -> str:
    if not isinstance(given, str) or not given or "\0" in given:
        raise ValueError(f"expected text in quotes, not {given!r:.80}")
    return given


def read_texts(given: Any) -> list[str]:
    return [read_text(item) for item in (given if isinstance(given, list) else [given])]
