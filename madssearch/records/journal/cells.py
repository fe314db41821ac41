"""How a journal spells numbers and users' text, so that both come back exactly and none is a formula."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import MISSING, fields
from typing import Any, TypeVar, get_args, get_origin

import numpy as np

from madssearch.core.arrays import Array
from madssearch.core.text import read_number

Value = float | str
Fields = list[tuple[str, str]]
"""Each name with its value, which is still escaped."""
T = TypeVar("T")

# The csv module refuses longer cells, and spreadsheets cut them.
_LONGEST_TEXT = csv.field_size_limit() // len(r"\U00000000") - 1
# Excel saves six digits of a number with an exponent.
_ROUNDING = 5e-6
_ESCAPE = re.compile(r"\\(\\|[nrt]|x[0-9a-f]{2}|u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})")
# A spreadsheet that splits at another separator than the file's ignores the quotes, and sees a new cell here.
_FORMULA = r'([{}][ "]*)([-+=@＝＋－＠])'
# Fields hold nothing that a spreadsheet splits at or quotes, so they come back from it as they were.
_NOT_IN_FIELDS = re.compile(r'[,;"|=]')
# A spreadsheet takes Jan-2, May 5 and EUR 5 for numbers.
_DATE_OR_MONEY = re.compile(
    r"(j[aä]n|f[eé][bv]|m[aä][riy]|a[pv]r|ju[nli]|aug|sep|o[ck]t|nov|d[eé][cz]|eur|usd)[a-z]{0,6}\W*\d",
    re.IGNORECASE,
)
# Spreadsheets write these in their own language.
_FLAGS = {
    **dict.fromkeys(("true", "1", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "prawda"), True),
    **dict.fromkeys(("false", "0", "falsch", "faux", "falso", "onwaar", "fałsz"), False),
}


def escape(text: str, separator: str = ",") -> str:
    """One line that a spreadsheet shows as text: an apostrophe goes before all but a word."""
    text = text[:_LONGEST_TEXT]
    text = "".join(c if c.isprintable() and c != "\\" else c.encode("unicode_escape").decode() for c in text)
    others = ";|" if separator == "," else ",;|"
    text = re.sub(_FORMULA.format(others), lambda match: match[1] + _code(match[2]), text)
    if text.endswith(" "):
        text = text[:-1] + _code(" ")
    is_word = text[:1].isalpha() and isinstance(read_value(text), str)
    is_plain = is_word and text.lower() not in _FLAGS and not _DATE_OR_MONEY.match(text)
    return text if is_plain or not text else f"'{text}"


def unescape(cell: str) -> str:
    return _ESCAPE.sub(lambda match: match[0].encode().decode("unicode_escape"), cell.removeprefix("'"))


def quote(escaped: str) -> str:
    return '"' + escaped.replace('"', '""') + '"'


def read_value(cell: str) -> Value:
    try:
        return read_number(cell)
    except ValueError:
        return unescape(cell)


def read_flag(cell: str) -> bool:
    if cell.lower() not in _FLAGS:
        raise ValueError(f"expected True or False, but found {cell!r}")
    return _FLAGS[cell.lower()]


def read_choice(text: str, number: Callable[[str], float], choices: Sequence[Value]) -> Value | None:
    """The one that a cell stands for, also if a spreadsheet has rounded it, or made 7 of 007."""
    if text in choices:
        return text
    try:
        value = number(text)
    except ValueError:
        value = math.nan
    gaps = {}
    for choice in choices:
        meant = read_value(choice) if isinstance(choice, str) else choice
        if not isinstance(meant, str):
            gaps[choice] = abs(meant - value) / (abs(meant) or 1e-300)
        elif _FLAGS.get(meant.lower(), meant.lower()) == _FLAGS.get(text.lower(), text.lower()):
            gaps[choice] = 0.0
    near = [choice for choice, gap in gaps.items() if gap == 0]
    near = near or [choice for choice, gap in gaps.items() if gap <= _ROUNDING]
    return near[0] if len(near) == 1 else None


def write_comment(word: str, pairs: Iterable[tuple[str, object]]) -> str:
    return f"# {word}: {write_fields(pairs)}"


def read_comment(comment: str) -> tuple[str, Fields]:
    word, _, text = comment.lstrip("# ").partition(":")
    return word, read_fields(text)


def write_fields(pairs: Iterable[tuple[str, object]]) -> str:
    """Such as `name=width | lower=0.1`. A name may stand several times."""
    return " | ".join(f"{_field(name)}={_field(value)}" for name, value in pairs)


def read_fields(text: str) -> Fields:
    pairs = (part.strip().partition("=") for part in text.split("|") if part.strip())
    return [(unescape(name), value) for name, _, value in pairs]


def fields_of(part: Any) -> Iterator[tuple[str, object]]:
    """Those of a dataclass that differ from their defaults. A tuple repeats its name."""
    for entry in fields(part):
        if (value := getattr(part, entry.name)) != entry.default:
            yield from ((entry.name, item) for item in (value if isinstance(value, tuple) else [value]))


def from_fields(kind: type[T], pairs: Fields, **given: Any) -> T:
    """The reverse of `fields_of`, with some fields `given`. One that the dataclass lacks is passed over."""
    readers = {str: unescape, bool: read_flag, int: int, Value: read_value, Array: _read_array}
    for entry in (entry for entry in fields(kind) if entry.name not in given):  # type: ignore[arg-type]
        is_tuple = get_origin(entry.type) is tuple
        read: Any = readers.get(get_args(entry.type)[0] if is_tuple else entry.type, float)
        if values := tuple(read(cell) for name, cell in pairs if name == entry.name):
            given[entry.name] = values if is_tuple else values[-1]
        elif entry.default is MISSING:
            raise ValueError(f"the line lacks its field '{entry.name}'")
    return kind(**given)


def write_shape(shape: tuple[int, ...]) -> int | str:
    return shape[0] if len(shape) == 1 else "x".join(map(str, shape))


def read_shape(text: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", text)))


def read_field(field: str) -> Any:
    """No text looks like an array, as text would start with an apostrophe."""
    return _read_array(field) if field.startswith("[") else read_value(field)


def _read_array(field: str) -> Array:
    """Such as `[2x2] 1.0 0.0 0.0 1.0`."""
    shape, _, numbers = field.partition("]")
    return np.array(numbers.split(), dtype=float).reshape(read_shape(shape))


def _field(value: object) -> str:
    if isinstance(value, np.ndarray):
        return " ".join([f"[{write_shape(value.shape)}]", *map(repr, value.astype(float).ravel().tolist())])
    if isinstance(value, str):
        return _NOT_IN_FIELDS.sub(lambda match: _code(match[0]), escape(value))
    return format(value) if isinstance(value, int) else repr(float(value))  # type: ignore[arg-type]


def _code(character: str) -> str:
    return f"\\x{ord(character):02x}" if ord(character) < 256 else f"\\u{ord(character):04x}"
