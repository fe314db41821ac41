"""Checks on the options of search objects."""

import numbers
from collections.abc import Iterable

import numpy as np

from madssearch.core.errors import unknown_name


def check_choice(option: str, value: object, choices: Iterable[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(unknown_name(option, str(value), choices))


def check_count(option: str, value: object, least: int = 1, most: float = np.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        limits = f"from {least}" + (f" to {most}" if most < np.inf else "")
        raise ValueError(f"{option} must be a whole number {limits}, not {value!r}")


def check_real(option: str, value: object) -> None:
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and float(value) < np.inf):
        raise ValueError(f"{option} must be a number below infinity, not {value!r}")


def check_share(option: str, value: object) -> None:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
        raise ValueError(f"{option} must be a number between 0 and 1, not {value!r}")
