"""The NOMAD parameter lines that shape the poll."""

import re
from collections.abc import Sequence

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


def split_line(line: str) -> tuple[str, str]:
    """A line's name in capitals, and its value without any comment."""
    name, _, value = " ".join(line.split("#")[0].split()).partition(" ")
    return name.upper(), value


def poll_lines(given: Sequence[str], problem: Problem) -> list[str]:
    """The user's lines, checked by name, and our defaults for the rest."""
    pairs = [pair for pair in map(split_line, given) if pair[0]]
    # NOMAD means this by ORTHO alone, but crashes on it.
    pairs = [(name, "ORTHO N+1 QUAD" if value.upper() == "ORTHO" else value) for name, value in pairs]
    for name, _ in pairs:
        if name in _KEYWORDS:
            raise ValueError(f"nomad: {name} is not a parameter of the poll; use {_KEYWORDS[name]} instead")
        if name not in POLL_PARAMETERS:
            raise ValueError(f"nomad: {unknown_name('poll parameter', name, sorted(POLL_PARAMETERS))}")
    names = {name for name, _ in pairs}
    groups = [_read_group(value, problem.n) for name, value in pairs if name == "VARIABLE_GROUP"]
    is_granular = problem.granularity[problem.free] > 0
    if not groups and is_granular.any() and not is_granular.all():
        # In one group nearly every direction moves an integer, and the continuous variables go unpolled.
        groups = [problem.free[is_granular].tolist(), problem.free[~is_granular].tolist()]
    # NOMAD sees the free variables only, and numbers them from 0.
    renumbered = [np.flatnonzero(np.isin(problem.free, group)) for group in groups]
    renumbered = [group for group in renumbered if group.size]
    if [group.size for group in renumbered] == [problem.free.size]:
        # One group of them all is NOMAD's default, which it refuses to be told.
        renumbered = []
    return [
        *(f"{name} {value}" for name, value in pairs if name != "VARIABLE_GROUP"),
        *(f"{name} {value}" for name, value in _DEFAULTS.items() if name not in names),
        *(f"VARIABLE_GROUP {' '.join(map(str, group))}" for group in renumbered),
    ]


def reads_cache(lines: Sequence[str]) -> bool:
    """Whether NOMAD will build a simplex or a model, and so needs nearby points."""
    return any(
        (name in ("NM_SEARCH", "QUAD_MODEL_SEARCH") and value.lower() in ("y", "yes", "t", "true", "1"))
        or (name.startswith("DIRECTION_TYPE") and value.upper() == "ORTHO N+1 QUAD")
        for name, value in map(split_line, lines)
    )


def _read_group(text: str, n: int) -> list[int]:
    indices: list[int] = []
    for word in text.replace("(", " ").replace(")", " ").split():
        match = re.fullmatch(r"(\d+)(?:-(\d+))?", word)
        if match is None or int(match[2] or match[1]) >= n:
            raise ValueError(f"VARIABLE_GROUP: {word!r} is not an index or a range within 0-{n - 1}")
        indices.extend(range(int(match[1]), int(match[2] or match[1]) + 1))
    return indices
