"""NOMAD's ways to give a value to each variable: `( 1 - 3 )`, `* 0`, `2 5.0` and `0-2 5.0`."""

import re
from collections.abc import Sequence

import numpy as np

from madssearch.core.arrays import Array
from madssearch.core.text import read_number
from madssearch.frontends.nomad.lines import Line

UNDEFINED = "-"


def split_vector(line: Line) -> list[str]:
    return re.findall(r"[()*]|[^\s()*]+", line.value.replace("[", "(").replace("]", ")"))


def assignments(words: Sequence[str], n: int) -> list[tuple[int, str | None]]:
    """Pairs of a variable and its word. The word is None where the line names variables only."""
    if words and words[0] == "(":
        if words[-1] != ")" or len(words) == 1:
            raise ValueError("the vector does not end with )")
        values = words[1:-1]
        if len(values) != n:
            for word in values:
                if "," in word or ";" in word:
                    read_number(word)
            raise ValueError(f"the vector has {len(values)} values, but DIMENSION is {n}")
        return list(enumerate(values))
    if not 1 <= len(words) <= 2:
        raise ValueError(f"write ( v1 ... v{n} ), * v, i v or i-j v, not {' '.join(words)!r}")
    return [(index, words[1] if len(words) == 2 else None) for index in read_indices(words[0], n)]


def read_indices(word: str, n: int) -> range:
    if word == "*":
        return range(n)
    match = re.fullmatch(r"\+?(\d+)(?:\.0*)?(?:-(\d+))?", word)
    if match is None or not int(match[1]) <= int(match[2] or match[1]) < n:
        raise ValueError(f"{word!r} is not *, an index or a range within 0-{n - 1}")
    return range(int(match[1]), int(match[2] or match[1]) + 1)


def read_value(word: str | None) -> float:
    """NaN for an undefined value, which to NOMAD an infinite one is too."""
    if word is None:
        raise ValueError("a value must follow the index; for all variables write * v")
    value = np.nan if word == UNDEFINED else read_number(word)
    return value if np.isfinite(value) else np.nan


def read_vector(lines: Sequence[Line], start: Array) -> Array:
    """`start`, changed by each line in turn."""
    vector = start.copy()
    for line in lines:
        with line.blamed():
            for index, word in assignments(split_vector(line), vector.size):
                if word != UNDEFINED:
                    vector[index] = read_value(word)
    return vector


def read_sizes(lines: Sequence[Line], width: Array) -> Array:
    """Mesh or frame sizes. One value may stand for all variables, and `r0.1` is a tenth of the range."""
    sizes = np.full(width.size, np.nan)
    for line in lines:
        words = split_vector(line)
        with line.blamed():
            for index, word in assignments(["*", *words] if len(words) == 1 else words, width.size):
                relative = word is not None and word[0] in "rR"
                size = read_value(word[1:] if word and relative else word)
                if size < 0 or (size == 0 and width[index] != 0 and line.name.startswith("INITIAL")):
                    raise ValueError(f"the size {word} is not positive")
                if relative and not np.isfinite(width[index]):
                    raise ValueError(f"{word} is relative to the bounds, but variable {index} lacks one")
                if not np.isnan(size) and width[index] != 0:
                    sizes[index] = size * width[index] if relative else size
    return sizes
