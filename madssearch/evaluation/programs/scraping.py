"""Finding outputs by name in what a program has printed or written."""

import contextlib
import json
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from madssearch.core.arrays import Array
from madssearch.core.text import read_number
from madssearch.problem.goal import vector_name
from madssearch.problem.outputs import read_values

# A line that names a value. A unit or a remark may follow it.
_LINE = re.compile(r"[ \t]*([^\W\d][^=:\n]{0,100})[=:][ \t]*(\S+)[ \t]*(\S?)")
# Overflow stars and ngspice's verdict stand where a number would, so an earlier line must not count instead.
_IN_PLACE_OF_A_NUMBER = re.compile(r"[-+.]*\d|\*+|failed", re.IGNORECASE)
# A chatty log has many lines that look like outputs, and each would be a column of the journal.
_MOST_UNASKED_NUMBERS = 200


@dataclass(frozen=True)
class Found:
    value: float | str | Array
    """Text, if what stood there is no number."""
    line: int


def find_by_default(text: str, wanted: Collection[str]) -> dict[str, Found]:
    """The last of each name, in lines `name = number` or `name: number`, or in JSON objects.

    A `wanted` name may have spaces in it, and may stand in other letters, as SPICE prints it.
    """
    asked = {form.lower() for name in wanted for form in (name, vector_name(name))}
    found: dict[str, Found] = {}
    room = _MOST_UNASKED_NUMBERS
    for name, value, line, is_sure in _entries(text):
        is_asked = name.lower() in asked
        if is_asked or name in found or (is_sure and (room := room - np.size(value)) >= 0):
            found[name] = Found(value, line)
    for name in (name for name in wanted if name not in found):
        forms = [form for form in found if form.lower() == name.lower() and form not in wanted]
        if len(forms) == 1:
            found[name] = found.pop(forms[0])
    return found


def find_by_pattern(text: str, pattern: re.Pattern[str]) -> Found | None:
    """The first group of the last match."""
    *_, match = None, *pattern.finditer(text)
    if match is None or match[1] is None:
        return None
    return Found(_number_or_text(match[1].strip()), text.count("\n", 0, match.start(1)) + 1)


def _entries(text: str) -> Iterator[tuple[str, float | str | Array, int, bool]]:
    """Each name with its value, its line, and whether it is an output even if nobody has asked for it."""
    start = end_of_object = 0
    for number, line in enumerate(text.split("\n"), start=1):
        if start < end_of_object:
            pass
        elif re.match(r'\s*\{\s*("|$)', line):
            with contextlib.suppress(ValueError, RecursionError):
                named, end_of_object = json.JSONDecoder().raw_decode(text, start + line.index("{"))
                yield from ((name, value, number, True) for name, value in read_values(named).items())
        elif match := _LINE.match(line):
            name, word = match[1].strip(), match[2].rstrip(",;")
            # 1 234.5 is not 1.
            value = line[match.start(2) :].strip() if match[3].isdigit() else _number_or_text(word)
            if isinstance(value, float) or _IN_PLACE_OF_A_NUMBER.match(word):
                yield name, value, number, isinstance(value, float) and not re.search(r"\s", name)
        start += len(line) + 1


def _number_or_text(word: str) -> float | str:
    try:
        return read_number(word)
    except ValueError:
        return word
