"""Text with places such as `{{ bias }}` or `{{ bias:8.2e }}`. All else in it stays as it is, to the byte."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from madssearch.core.errors import unknown_name
from madssearch.core.text import encoding_of, write_short_number

# The innermost pair, so that SPICE's {{{ width }} * 2} keeps its own braces.
_PLACE = re.compile(r"""\{\{\s*(?:["'](\{\{|\}\})["']|([^{}\n]*?))\s*\}\}|\{\{[ \t]*([^\W\d]\w*)""")
_WORD = re.compile(r"(?<![\w.])[^\W\d]")
# A wider field is a slip of the finger, and could fill the memory.
_WIDE_FIELD = re.compile(r"[1-9]\d{3}")
_ONLY_A_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?\d*")
_EXPONENT = re.compile(r"[ed][-+]?\d", re.IGNORECASE)


@dataclass(frozen=True)
class Place:
    name: str
    spec: str
    line: int
    before_exponent: bool = False
    """As in `{{ gap }}e-6`, where the number cannot have an exponent of its own."""

    @property
    def chooses_digits(self) -> bool:
        return not _ONLY_A_WIDTH.fullmatch(self.spec)

    def spell(self, value: Any) -> str:
        if _WIDE_FIELD.search(self.spec):
            raise ValueError(f"the format {self.spec!r} of {self.name} is too wide")
        if (isinstance(value, float) or _is_huge(value)) and not self.chooses_digits:
            value = float(write_short_number(value))
            if self.before_exponent:
                return format(Decimal(repr(value)), f"{self.spec}f")
        try:
            return format(str(value).lower() if isinstance(value, bool) else value, self.spec)
        except (ValueError, TypeError):
            raise ValueError(f"the format {self.spec!r} cannot write {self.name} = {value!r}") from None


@dataclass(frozen=True)
class Template:
    parts: tuple[str | Place, ...]
    encoding: str = "utf-8"

    @classmethod
    def from_bytes(cls, data: bytes, names: Collection[str]) -> "Template":
        encoding = encoding_of(data)
        return cls(tuple(_split(data.decode(encoding, _keeping_all(encoding)), names)), encoding)

    @classmethod
    def from_text(cls, text: str, names: Collection[str]) -> "Template":
        return cls(tuple(_split(text, names)))

    @property
    def places(self) -> list[Place]:
        return [part for part in self.parts if isinstance(part, Place)]

    def text(self, design: Mapping[str, Any]) -> str:
        return "".join(
            part if isinstance(part, str) else part.spell(design[part.name]) for part in self.parts
        )

    def data(self, design: Mapping[str, Any]) -> bytes:
        return self.text(design).encode(self.encoding, _keeping_all(self.encoding))


def _is_huge(value: Any) -> bool:
    """A point of a grid such as 3e21 is an `int`, whose zeros would overrun the field. A seed is none."""
    return isinstance(value, int) and 1e19 <= abs(value) < 1e308 and float(f"{value:.12g}") == value


def _keeping_all(encoding: str) -> str:
    return "surrogatepass" if encoding.startswith(("utf-16", "utf-32")) else "surrogateescape"


def _split(text: str, names: Collection[str]) -> Iterator[str | Place]:
    done, line, counted = 0, 1, 0
    for match in _PLACE.finditer(text):
        line, counted = line + text.count("\n", counted, match.start()), match.start()
        braces, inside, unclosed = match.groups()
        if unclosed in names:
            raise ValueError(f"line {line}: {match[0]!r} is not closed by }}}}")
        # Such as the matrix {{1, 2}}, which belongs to the deck's own language.
        if not braces and not _WORD.search(inside or "") and inside not in names:
            continue
        yield text[done : match.start()]
        yield braces or _read_place(inside, names, line, bool(_EXPONENT.match(text, match.end())))
        done = match.end()
    yield text[done:]


def _read_place(inside: str, names: Collection[str], line: int, before_exponent: bool) -> Place:
    name, _, spec = (inside, "", "") if inside in names else inside.partition(":")
    if name.strip() in names:
        return Place(name.strip(), spec.strip(), line, before_exponent)
    if re.fullmatch(r"[\w.]+", name.strip()):
        raise ValueError(f"line {line}: {unknown_name('variable', name.strip(), names)}")
    raise ValueError(
        f"line {line}: {inside!r:.60} is no variable, and nothing is worked out between {{{{ and }}}}. "
        'For two braces of the deck\'s own, write {{ "{{" }}'
    )
