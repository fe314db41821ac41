"""How a journal spells numbers and users' text, so that both come back exactly and none is a formula."""

import csv
import re
from collections.abc import Iterable, Iterator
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
_ESCAPE = re.compile(r"\\(\\|[nrt]|x[0-9a-f]{2}|u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})")
# A spreadsheet that splits at another separator than the file's ignores the quotes, and sees a new cell here.
_FORMULA = r'([{}][ "]*)([-+=@＝＋－＠])'
# Fields hold nothing that a spreadsheet splits at or quotes, so they come back from it as they were.
_NOT_IN_FIELDS = re.compile(r'[,;"|=]')


def escape(text: str, separator: str = ",") -> str:
    """One line that a spreadsheet shows as text: an apostrophe goes before all but a word."""
    text = text[:_LONGEST_TEXT]
    text = "".join(c if c.isprintable() and c != "\\" else c.encode("unicode_escape").decode() for c in text)
    others = ";|" if separator == "," else ",;|"
    text = re.sub(_FORMULA.format(others), lambda match: match[1] + _code(match[2]), text)
    if text.endswith(" "):
        text = text[:-1] + _code(" ")
    return text if not text or (text[0].isalpha() and isinstance(read_value(text), str)) else f"'{text}"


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
    # Spreadsheets write these in their own language.
    if cell.lower() in ("true", "1", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "prawda"):
        return True
    if cell.lower() in ("false", "0", "falsch", "faux", "falso", "onwaar", "fałsz"):
        return False
    raise ValueError(f"expected True or False, but found {cell!r}")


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
