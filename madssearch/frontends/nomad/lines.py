"""NOMAD's parameter lines: their words, their place, and whether each can be honoured."""

import contextlib
import math
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from madssearch.core.errors import unknown_name
from madssearch.core.text import decode, read_number
from madssearch.frontends.inputs import warn
from madssearch.frontends.nomad import table

# Word processors turn straight quotes into curly ones.
_QUOTED_OR_COMMENT = r"""["“]([^"”]*)["”]|['‘]([^'’]*)['’]|(#.*)"""
_WORD = re.compile(rf"{_QUOTED_OR_COMMENT}|([^\s#]+)")
_WORD_WITH_HASH = re.compile(rf"{_QUOTED_OR_COMMENT}|(\S+)")
_COMMENT_ON_A_NAME = re.compile(r"#$|\.[A-Za-z]\w*#+[A-Za-z]\w*$")
_QUOTES = "\"'“‘"
_FLAGS = {
    **dict.fromkeys(("Y", "YES", "T", "TRUE", "1"), True),
    **dict.fromkeys(("N", "NO", "F", "FALSE", "0"), False),
}
_UNLIMITED = ("INF", "+INF", "-1", "-")


def split_words(text: str, *, hash_in_words: bool = False) -> list[str]:
    """Split at spaces outside quotes, up to a comment."""
    words = []
    for match in (_WORD_WITH_HASH if hash_in_words else _WORD).finditer(text):
        if match[4] is not None and match[4][0] in _QUOTES:
            raise ValueError(f"the quote in {match[4]} is never closed")
        if match[3] is None:
            words.append(match[1] or match[2] or match[4] or "")
    return words


@dataclass(frozen=True)
class Line:
    name: str
    words: tuple[str, ...]
    place: str

    @property
    def value(self) -> str:
        return " ".join(self.words)

    def error(self, cause: str) -> ValueError:
        return ValueError(f"{self.place}: {self.name}: {cause}")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this line's place to the errors raised while it is read."""
        try:
            yield
        except (ValueError, OSError) as error:
            raise self.error(str(error)) from None


def read_flag(word: str) -> bool:
    if word.upper() not in _FLAGS:
        raise ValueError(f"{word!r} is not yes or no")
    return _FLAGS[word.upper()]


def read_count(word: str, least: int = 1) -> int:
    value = read_number(word)
    if not (value.is_integer() and value >= least):
        raise ValueError(f"{word!r} is not a whole number of at least {least}")
    return int(value)


class Parameters:
    """Lines under their current names, none of which asks for something that is refused.

    In a file a setting may have one value. In a list a later line overrides an earlier one, as in PyNomad.
    """

    def __init__(self, texts: Iterable[tuple[str, str]], folder: Path, file: Path | None = None) -> None:
        self.folder, self.file = folder, file
        self._lines = [line for place, text in texts if (line := self._read(text, place))]
        unknown = [line for line in self._lines if line.name not in table.CURRENT]
        for line in unknown:
            if self.flag("REJECT_UNKNOWN_PARAMETERS", True):
                raise ValueError(f"{line.place}: {_describe_unknown(line.name)}")
            warn(f"{line.place}: the unknown parameter {line.name} is ignored")
        if refusals := [refusal for line in self._lines if (refusal := _refusal(line))]:
            raise ValueError("\n".join(refusals))
        self.replaced = list(dict.fromkeys(line.name for line in self._lines if _is_replaced(line)))
        """The names that choose or tune an algorithm that is not run."""
        self._lines = [line for line in self._lines if not _is_replaced(line)]

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Parameters":
        file = Path(path)
        try:
            text = decode(file.read_bytes())
        except OSError as error:
            raise OSError(f"cannot read the parameter file {file}: {error.strerror}") from None
        if "\0" in text:
            raise ValueError(f"{file} is not a text file, and so is no parameter file")
        numbered = enumerate(text.split("\n"), start=1)
        return cls(
            ((f"{file}, line {number}", line) for number, line in numbered), file.absolute().parent, file
        )

    @classmethod
    def from_list(cls, params: Iterable[str | bytes]) -> "Parameters":
        texts = []
        for index, item in enumerate([params] if isinstance(params, str | bytes) else params):
            if not isinstance(item, str | bytes):
                raise TypeError(f"params[{index}] must be a line such as 'MAX_BB_EVAL 100', not {item!r}")
            text = decode(item) if isinstance(item, bytes) else item
            texts += [(f"params[{index}]", line) for line in text.splitlines()]
        return cls(texts, Path.cwd())

    def error(self, cause: str) -> ValueError:
        return ValueError(f"{self.file or 'params'}: {cause}")

    def override(self, name: str, value: object) -> None:
        others = [line for line in self._lines if line.name != name]
        self._lines = [*others, Line(name, (str(value),), "the command line")]

    def all(self, *names: str) -> list[Line]:
        return [line for line in self._lines if line.name in names]

    def one(self, name: str) -> Line | None:
        lines = self.all(name)
        for line in lines[1:] if self.file else ():
            if line.value.upper() != lines[0].value.upper():
                raise line.error(f"it was already set to {lines[0].value} in {lines[0].place}")
        return lines[-1] if lines else None

    def flag(self, name: str, default: bool = False) -> bool:
        if (line := self.one(name)) is None:
            return default
        with line.blamed():
            return read_flag(line.value)

    def is_zero(self, name: str) -> bool:
        return (line := self.one(name)) is not None and _asks_for_nothing(line, "0")

    def count(self, name: str, least: int = 1) -> int | None:
        """None if the parameter is absent or infinite."""
        if (line := self.one(name)) is None or line.value.upper() in _UNLIMITED:
            return None
        with line.blamed():
            return read_count(line.value, least)

    def number(self, name: str, *, positive: bool = True) -> float | None:
        """None if the parameter is absent or infinite."""
        if (line := self.one(name)) is None or (positive and line.value.upper() in _UNLIMITED):
            return None
        with line.blamed():
            value = read_number(line.value.strip("( )"))
            if math.isnan(value) or (positive and value <= 0):
                raise ValueError(f"{line.value!r} is not a {'positive ' * positive}number")
            return value if math.isfinite(value) else None

    def path(self, name: str) -> Path | None:
        line = self.one(name)
        return None if line is None or line.value in ("", "-") else self.locate(line.value)

    def locate(self, name: str) -> Path:
        """A file name is relative to the parameter file, unless it starts with $."""
        if name.startswith("$"):
            return Path(os.path.expanduser(name[1:])).absolute()
        path = self.folder / os.path.expanduser(name)
        # A file written on Windows has backslashes between folders.
        return path if os.path.exists(path) else Path(str(path).replace("\\", "/"))

    def _read(self, text: str, place: str) -> Line | None:
        """To NOMAD, # starts a comment only at the start of a word. Here it does in `12#comment` too."""
        line = _read_line(text, place)
        if line is None or line.name not in table.READS_A_FILE | table.NAMES_A_FILE:
            return line
        try:
            words = split_words(text, hash_in_words=True)[1:]
        except ValueError:
            return line
        place_of_hash = len(line.words) - 1
        word, rest = words[place_of_hash], words[place_of_hash + 1 :]
        if word == line.words[-1]:
            return line
        if line.name == "STATS_FILE":
            return (
                line
                if place_of_hash or _COMMENT_ON_A_NAME.search(word)
                else replace(line, words=tuple(words))
            )
        exists = any(os.path.exists(self.locate(name)) for name in (word, " ".join(words)))
        may_be_made = line.name in table.NAMES_A_FILE and not (rest or _COMMENT_ON_A_NAME.search(word))
        return replace(line, words=tuple(words)) if exists or may_be_made else line


def _read_line(text: str, place: str) -> Line | None:
    # Files made for NOMAD's MATLAB interface have MATLAB's comments.
    if text.lstrip().startswith("%"):
        return None
    try:
        name, *words = split_words(text) or [""]
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None
    line = Line(name.upper(), tuple(words), place)
    if line.name in table.CURRENT and not words:
        raise line.error("the value is missing")
    if line.name in table.CURRENT and words[0].startswith("="):
        raise line.error("write the value after the name, without =")
    if line.name in table.RETIRED:
        successor = table.RETIRED[line.name]
        warn(f"{place}: {line.name} is not in NOMAD 4 and is ignored; the nearest parameter is {successor}")
        return None
    if line.name in table.REWORDED:
        choices = table.REWORDED[line.name]
        if (word := _plain(line.value)) not in choices:
            raise line.error(unknown_name("value", line.value, choices))
        return _read_line(choices[word], place)
    return replace(line, name=table.RENAMED.get(line.name, line.name)) if name else None


def _plain(value: str) -> str:
    word = value.upper()
    return {True: "YES", False: "NO"}[_FLAGS[word]] if word in _FLAGS else word


def _asks_for_nothing(line: Line, harmless: str | None) -> bool:
    if harmless is None:
        return False
    with contextlib.suppress(ValueError):
        if read_number(line.value) == read_number(harmless):
            return True
    return _plain(line.value) == _plain(harmless)


def _refusal(line: Line) -> str:
    refusal = table.REFUSED.get(line.name)
    if refusal is None or _asks_for_nothing(line, refusal.harmless):
        return ""
    return f"{line.place}: {line.name} is not supported: {refusal.reason}"


def _is_replaced(line: Line) -> bool:
    if line.name not in table.REPLACED:
        # The directions of coordinate search, which NOMAD has in that algorithm only.
        return line.name == "DIRECTION_TYPE" and line.value.upper() == "CS"
    harmless = table.REPLACED[line.name]
    # NOMAD 3 took a share of the budget in place of yes.
    if harmless in ("yes", "no") and not re.fullmatch(r"0?\.\d+", line.value):
        with line.blamed():
            read_flag(line.value)
    return not _asks_for_nothing(line, harmless)


def _describe_unknown(name: str) -> str:
    described = unknown_name("parameter", name[:60], sorted(table.CURRENT))
    # The whole list would fill the screen.
    return described.partition("; choose from")[0]
