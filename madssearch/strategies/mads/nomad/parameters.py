"""The NOMAD parameter lines that shape the poll."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from madssearch.core.errors import unknown_name
from madssearch.problem.problem import Problem

_DEFAULTS = {"DIRECTION_TYPE": "ORTHO 2N", "NM_SEARCH": "no", "QUAD_MODEL_SEARCH": "no"}

POLL_PARAMETERS = frozenset(
    {
        *_DEFAULTS,
        "ANISOTROPIC_MESH",
        "ANISOTROPY_FACTOR",
        "DIRECTION_TYPE_SECONDARY_POLL",
        "NM_DELTA_E",
        "NM_DELTA_IC",
        "NM_DELTA_OC",
        "NM_GAMMA",
        "NM_SEARCH_MAX_TRIAL_PTS_NFACTOR",
        "NM_SEARCH_STOP_ON_SUCCESS",
        "NM_SIMPLEX_INCLUDE_FACTOR",
        "QUAD_MODEL_BOX_FACTOR",
        "QUAD_MODEL_MAX_EVAL",
        "QUAD_MODEL_SEARCH_BOX_FACTOR",
        "QUAD_MODEL_SEARCH_FORCE_EB",
        "QUAD_MODEL_SEARCH_SIMPLE_MADS",
        "RHO",
        "TRIAL_POINT_MAX_ADD_UP",
        "VARIABLE_GROUP",
    }
)
"""Parameters that act within one iteration, and so survive stepping."""

_KEYWORDS = {
    "BB_INPUT_TYPE": "integrality",
    "BB_MAX_BLOCK_SIZE": "batch_size",
    "BB_OUTPUT_TYPE": "unrelaxable",
    "CAT_GROUP": "categorical",
    "DISPLAY_DEGREE": "progress",
    "EVAL_QUEUE_SORT": "order_poll",
    "FIXED_VARIABLE": "equal bounds",
    "GRANULARITY": "granularity",
    "LOWER_BOUND": "bounds",
    "MAX_BB_EVAL": "max_evals",
    "MAX_TIME": "max_time",
    "MIN_FRAME_SIZE": "xtol",
    "SEED": "seed",
    "UPPER_BOUND": "bounds",
    "X0": "x0",
}

_DIRECTIONS = (
    *("ORTHO 2N", "ORTHO N+1 NEG", "ORTHO N+1 QUAD", "ORTHO N+1 UNI", "ORTHO 1", "ORTHO 2"),
    *("N+1 UNI", "QR 2N", "SINGLE", "DOUBLE"),
)
_OTHER_DIRECTIONS = {
    "USER_POLL": "it needs a C++ callback; a search of your own can propose those points",
    "USER_FREE_POLL": "it needs a C++ callback; a search of your own can propose those points",
    "CAT_FREE": "it needs a C++ callback; declare the variables as categorical",
    "CS": "NOMAD has it only in its coordinate search",
}
# NOMAD takes numbers this close for equal.
_EPSILON = 1e-13
# By parameter: its least and largest value, those in words, and the switch without which it is not read.
_RANGES = {
    "ANISOTROPY_FACTOR": (0, math.inf, "a number from 0", None),
    "RHO": (-math.inf, math.inf, "a number", None),
    "NM_DELTA_E": (1 + 2 * _EPSILON, math.inf, "above 1", "NM_SEARCH"),
    "NM_DELTA_IC": (-math.inf, 0, "at most 0", "NM_SEARCH"),
    "NM_DELTA_OC": (0, 1, "from 0 to 1", "NM_SEARCH"),
    "QUAD_MODEL_MAX_EVAL": (1, math.inf, "at least 1", None),
}
_MODEL_SEARCHES = ("QUAD_MODEL_SEARCH", "QUAD_MODEL_SEARCH_SIMPLE_MADS")


def split_line(line: str) -> tuple[str, str]:
    """A line's name in capitals, and its value without any comment."""
    name, _, value = " ".join(line.split("#")[0].split()).partition(" ")
    return name.upper(), value


def poll_lines(given: Sequence[str], problem: Problem) -> list[str]:
    """The user's lines, checked by name, and our defaults for the rest."""
    pairs = [pair for pair in map(split_line, given) if pair[0]]
    # NOMAD means this by ORTHO alone, as NOMAD 3 did by ORTHO N+1, but crashes on both.
    pairs = [(name, "ORTHO N+1 QUAD" if v.upper() in ("ORTHO", "ORTHO N+1") else v) for name, v in pairs]
    for name, _ in pairs:
        if name in _KEYWORDS:
            raise ValueError(f"nomad: {name} is not a parameter of the poll; use {_KEYWORDS[name]} instead")
        if name not in POLL_PARAMETERS:
            raise ValueError(f"nomad: {unknown_name('poll parameter', name, sorted(POLL_PARAMETERS))}")
    _refuse_fatal_values(pairs)
    names = {name for name, _ in pairs}
    groups = [_read_group(value, problem.n) for name, value in pairs if name == "VARIABLE_GROUP"]
    is_granular = problem.granularity[problem.free] > 0
    if not groups and is_granular.any() and not is_granular.all():
        # In one group nearly every direction moves an integer, and the continuous variables go unpolled.
        groups = [problem.free[is_granular].tolist(), problem.free[~is_granular].tolist()]
    # NOMAD sees the free variables only, and numbers them from 0.
    renumbered = [np.flatnonzero(np.isin(problem.free, group)) for group in groups]
    # A group of them all is NOMAD's default, which it refuses to be told.
    renumbered = [group for group in renumbered if 0 < group.size < problem.free.size]
    for index in np.flatnonzero(np.bincount([index for group in renumbered for index in group]) > 1):
        raise ValueError(f"VARIABLE_GROUP: variable {problem.free[index]} is in more than one group")
    return [
        *(f"{name} {value}" for name, value in pairs if name != "VARIABLE_GROUP"),
        *(f"{name} {value}" for name, value in _DEFAULTS.items() if name not in names),
        *(f"VARIABLE_GROUP {' '.join(map(str, group))}" for group in renumbered),
    ]


def reads_cache(lines: Sequence[str]) -> bool:
    """Whether NOMAD will build a simplex or a model, and so needs nearby points."""
    return any(
        (name in ("NM_SEARCH", *_MODEL_SEARCHES) and _is_yes(value))
        or (name.startswith("DIRECTION_TYPE") and value.upper() == "ORTHO N+1 QUAD")
        for name, value in map(split_line, lines)
    )


def _is_yes(value: str) -> bool:
    return value.lower() in ("y", "yes", "t", "true", "1")


def _refuse_fatal_values(pairs: Sequence[tuple[str, str]]) -> None:
    """NOMAD dies of these without a word, and of some only after evaluations have been paid for."""
    values = dict(pairs)
    for name, value in pairs:
        if name.startswith("DIRECTION_TYPE") and value:
            _check_direction(name, value.upper())
    _check_ranges(values)
    if all(_is_yes(values.get(name, "")) for name in _MODEL_SEARCHES):
        raise ValueError(f"{' and '.join(_MODEL_SEARCHES)} exclude each other")
    directions = [value.upper() for name, value in pairs if name == "DIRECTION_TYPE"]
    if _number(values.get("TRIAL_POINT_MAX_ADD_UP", "0")) > 0 and directions not in ([], ["ORTHO 2N"]):
        raise ValueError("TRIAL_POINT_MAX_ADD_UP goes only with the one DIRECTION_TYPE ORTHO 2N")


def _check_direction(name: str, value: str) -> None:
    if (reason := _OTHER_DIRECTIONS.get(value.split()[0])) is not None:
        raise ValueError(f"{name} {value} is not supported: {reason}")
    if not any(f"{value} ".startswith(f"{known} ") for known in _DIRECTIONS):
        raise ValueError(f"{name}: {unknown_name('direction type', value, _DIRECTIONS)}")


def _check_ranges(values: Mapping[str, str]) -> None:
    for name, (least, most, in_words, switch) in _RANGES.items():
        is_read = name in values and (switch is None or _is_yes(values.get(switch, "")))
        if is_read and not least <= _number(values[name]) <= most:
            raise ValueError(f"{name} must be {in_words}, not {values[name]!r}")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _read_group(text: str, n: int) -> list[int]:
    indices: list[int] = []
    for word in text.replace("(", " ").replace(")", " ").split():
        match = re.fullmatch(r"(\d+)(?:-(\d+))?", word)
        if match is None or int(match[2] or match[1]) >= n:
            raise ValueError(f"VARIABLE_GROUP: {word!r} is not an index or a range within 0-{n - 1}")
        indices.extend(range(int(match[1]), int(match[2] or match[1]) + 1))
    return indices
