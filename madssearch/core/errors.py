"""Wording shared by the errors about a user's input."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


@contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Begin the message of a ValueError with the part of the input that is being read."""
    try:
        yield
    except (ValueError, ArithmeticError) as error:
        raise ValueError(f"{culprit}: {error}") from None


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> str:
    """Say that `name` is no `kind`, and give the nearest valid name or else all of them."""
    by_lower_case = {word.lower(): word for word in valid}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {by_lower_case[nearest[0]]!r}?"
    return f"unknown {kind} {name!r}; choose from {', '.join(by_lower_case.values())}"
