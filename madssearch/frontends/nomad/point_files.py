"""NOMAD's files of points: starts, caches and histories."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from madssearch.core.arrays import Array
from madssearch.core.text import decode, read_number, write_number, write_numbers
from madssearch.evaluation.programs.output_types import OutputTypes
from madssearch.frontends.initial import read_file
from madssearch.frontends.inputs import warn
from madssearch.problem.outputs import Outputs
from madssearch.problem.problem import Problem
from madssearch.records.exchange import Evaluation, Trust
from madssearch.records.journal.reading import is_journal

# The blackbox's status and outputs come first; a surrogate's may follow.
_CACHE_LINE = re.compile(
    r"\(([^()]*)\)\s*(?:(?:BB_)?EVAL_(\w+)\s*\((.*?)\)(?:\s+\w+\s*\(.*\))?|SURROGATE.*)?"
)
# A comment starts a word, or follows a number. In a word such as an extra output `run#1`, it is none.
_COMMENT = re.compile(r"(?<!\S)([-+.\d()\[\]]*+(?:[eEdD][-+]?\d+[)\]]?)?)#.*")
_FAILED = Outputs(note="it failed in an earlier run")

Stored = tuple[Array, Outputs | None]
"""A point, and its outputs if it has been evaluated."""


class PointFile:
    """The lines of a file that hold something, with their numbers."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self.text = decode(path.read_bytes())
        except OSError as error:
            raise OSError(f"cannot read {path}: {error.strerror}") from None
        if self.text.startswith("PK\3\4"):
            raise ValueError(f"{path} is a workbook; save the sheet as CSV")
        if "\0" in self.text.partition("\n")[0] or (
            "\0" in self.text and not re.search("[,;]", self.text[:80])
        ):
            raise ValueError(f"{path} is not a text file; the binary caches of NOMAD 3 cannot be read")
        stripped = (_COMMENT.sub(r"\1", line).strip() for line in self.text.split("\n"))
        self._lines = [(number, line) for number, line in enumerate(stripped, start=1) if line]

    @property
    def is_cache(self) -> bool:
        return any(re.search(r"CACHE_HITS|BB_OUTPUT_TYPE|EVAL_[A-Z]", line) for _, line in self._lines[:1])

    @property
    def is_table(self) -> bool:
        """A history begins with a number, has only spaces between them, and names no columns."""
        first = self._lines[0][1].split()[0] if self._lines else "0"
        return not self.is_cache and bool(
            re.search(r"^[^-+−.\d(]|;|,.*,", first) or re.search(r"(?i)\bx_?1\b", self.text[:1000])
        )

    def starts(self, n: int) -> Array:
        """One point or many, their values separated by spaces or line breaks."""
        rows = []
        for number, line in self._lines:
            with self._blamed(number):
                rows.append(_read_point(re.sub(r"[][()]", " ", line).split()))
        # Several lines of more than n values are not points that happen to run on.
        for (number, _), row in zip(self._lines, rows, strict=True):
            if len(rows) > 1 and row.size > n:
                raise ValueError(
                    f"{self.path}, line {number}: there are {row.size} values, but DIMENSION is {n}. "
                    "To start from a history file, name it in CACHE_FILE"
                )
        values = np.concatenate([np.empty(0), *rows])
        if not values.size or values.size % n:
            raise ValueError(f"{self.path} holds {values.size} values, but a point has {n}")
        return values.reshape(-1, n)

    def stored(self, n: int, types: OutputTypes) -> list[Stored]:
        """The points of a cache or a history. A last line that was cut off is dropped, from `text` too."""
        read = _read_cache_line if self.is_cache else _read_history_line
        points: list[Stored] = []
        for number, line in self._lines:
            try:
                with self._blamed(number):
                    point = read(line, n, types)
            except ValueError:
                if not points or number != self.text.count("\n") + 1:
                    raise
                warn(f"{self.path}, line {number}: the last line is cut off, and is left out")
                self.text = self.text.rpartition("\n")[0]
                break
            if point is not None:
                points.append(point)
        if points and not self.is_cache and all(len(line.split()) == n for _, line in self._lines):
            raise ValueError(f"{self.path} holds points without outputs; name it in X0 instead")
        return points

    def evaluations(self, n: int, types: OutputTypes) -> list[Evaluation]:
        return [
            Evaluation(x, outputs, "initial") for x, outputs in self.stored(n, types) if outputs is not None
        ]

    @contextlib.contextmanager
    def _blamed(self, number: int) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.path}, line {number}: {error}") from None


def read_evaluations(path: Path, n: int, types: OutputTypes) -> list[Evaluation]:
    """The evaluations in a cache, a history, a journal or a plain table."""
    file = PointFile(path)
    if is_journal(path) or file.is_table:
        return read_file(path.read_bytes(), path, Problem.unbounded(n, goal=types.goal))
    return [replace(evaluation, trust=Trust.UNTESTED) for evaluation in file.evaluations(n, types)]


def cache_header(types: OutputTypes) -> str:
    return f"CACHE_HITS 0\nBB_OUTPUT_TYPE {' '.join(types.kinds)}\n"


def cache_line(evaluation: Evaluation, types: OutputTypes) -> str:
    outputs = evaluation.outputs
    printed = " ".join(map(_for_nomad, _words(outputs, types)))
    result = "BB_EVAL_FAILED ( )" if outputs.failed else f"BB_EVAL_OK ( {printed} )"
    # Without the surrogate's field NOMAD reads on into the next line, and loses the last one.
    return f"( {write_numbers(evaluation.x)} ) {result} SURROGATE_EVAL_NOT_STARTED ( )\n"


def history_line(evaluation: Evaluation, types: OutputTypes) -> str:
    return f"{write_numbers(evaluation.x)} {' '.join(_words(evaluation.outputs, types))}\n"


def _words(outputs: Outputs, types: OutputTypes) -> list[str]:
    """The outputs as printed. An extra one may be any text, but must not start a comment or end a list."""
    pairs = zip(types.kinds, types.printed(outputs).split(), strict=True)
    return [re.sub(r"[#()]", "_", word) if kind == "NOTHING" else word for kind, word in pairs]


def _for_nomad(word: str) -> str:
    """NOMAD reads no Fortran exponent, and none of the other spellings that `read_number` knows."""
    with contextlib.suppress(ValueError):
        return (
            word if re.fullmatch(r"[+-]?[\d.]+(?:[eE][+-]?\d+)?", word) else write_number(read_number(word))
        )
    return word


def _read_point(words: list[str]) -> Array:
    point = np.array([read_number(word) for word in words])
    if not np.isfinite(point).all():
        raise ValueError("a point must have finite values")
    return point


def _read_cache_line(line: str, n: int, types: OutputTypes) -> Stored | None:
    name, *words = line.split()
    if name == "BB_OUTPUT_TYPE":
        # Whether a constraint is relaxable may change from run to run.
        theirs, ours = (" ".join(kinds) for kinds in (OutputTypes.parse(words).kinds, types.kinds))
        if theirs.replace("EB", "PB") != ours.replace("EB", "PB"):
            raise ValueError(f"the cache has the outputs {theirs}, but this problem has {ours}")
    if name in ("BB_OUTPUT_TYPE", "CACHE_HITS"):
        return None
    if (match := _CACHE_LINE.fullmatch(line)) is None:
        raise ValueError("a line of a cache has the form ( point ) BB_EVAL_OK ( outputs )")
    x = _read_point(match[1].split())
    if x.size != n:
        raise ValueError(f"the point has {x.size} values, but DIMENSION is {n}")
    return x, types.read(match[3]) if match[2] == "OK" else _FAILED if match[2] in (
        "FAILED",
        "ERROR",
    ) else None


def _read_history_line(line: str, n: int, types: OutputTypes) -> Stored:
    words = line.split()
    x, printed = _read_point(words[:n]), words[n:]
    if x.size == n:
        # After a failure NOMAD writes whatever the blackbox printed, if anything.
        if not printed or not re.search(r"\d", printed[0]):
            with contextlib.suppress(ValueError):
                return x, types.read(" ".join(printed))
            return x, _FAILED
        if len(printed) == len(types.kinds):
            return x, types.read(" ".join(printed))
    raise ValueError(f"there are {len(words)} values, not {n} variables and {len(types.kinds)} outputs")
