"""The text of a journal: comment lines that identify the problem, then CSV with a row per evaluation.

The columns depend on the number of constraints, which the first successful evaluation reveals. Failures
before it are kept as comment lines, and repeated as rows once the columns are known. So the file only grows.
"""

import codecs
import csv
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from madssearch.core.arrays import Array
from madssearch.core.exchange import Evaluation
from madssearch.core.outputs import Outputs
from madssearch.core.problem import Problem

VERSION = 1
_TITLE = "# madssearch journal version"
_EARLY_FAILURE = "# early failure:"
_LAST_COLUMNS = ("failed", "source", "seconds", "counted", "stretch", "note")
_ESCAPE = re.compile(r"\\(\\|[nrt]|x[0-9a-f]{2}|u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})")
_FLAGS = {"true": True, "false": False}

Identity = dict[str, list[float]]
"""What makes two problems the same one: the numbers on each named line of the header."""


@dataclass(frozen=True, eq=False)
class Row:
    evaluation: Evaluation
    stretch: int
    """Rises by one each time a run adopts rows that it did not ask for."""


@dataclass(eq=False)
class Contents:
    identity: Identity = field(default_factory=dict)
    constraints: int | None = None
    """None until the line of column names is written."""
    rows: list[Row] = field(default_factory=list)
    """Early failures stand here twice, if they have been repeated."""
    cut_off: bool = False
    """Whether an unfinished last line was passed over."""


def identify(problem: Problem) -> Identity:
    identity = {"lower": problem.lower, "upper": problem.upper, "granularity": problem.granularity}
    if problem.linear_limit.size:
        identity["linear"] = np.column_stack([problem.linear_matrix, problem.linear_limit]).ravel()
    return {name: values.astype(float).tolist() for name, values in identity.items()}


def header_lines(identity: Identity) -> str:
    lines = [f"# {name}: {' '.join(map(repr, values))}\n" for name, values in identity.items()]
    return f"{_TITLE} {VERSION}\n" + "".join(lines)


def columns_line(n: int, constraints: int) -> str:
    return ",".join(_column_names(n, constraints)) + "\n"


def row_line(row: Row, constraints: int | None) -> str:
    x, outputs = row.evaluation.x, row.evaluation.outputs
    values = [""] * (1 + (constraints or 0)) if outputs.failed else map(_number, [outputs.f, *outputs.c])
    cells = [
        *map(_number, x),
        *values,
        str(outputs.failed),
        _quote(row.evaluation.source),
        _number(outputs.seconds),
        str(bool(outputs.counted)),
        str(row.stretch),
        _quote(outputs.note),
    ]
    return (f"{_EARLY_FAILURE} " if constraints is None else "") + ",".join(cells) + "\n"


def is_journal(path: str | os.PathLike[str]) -> bool:
    with open(path, "rb") as file:
        return _has_title(_decode(file.read(256)))


def read_journal(path: str | os.PathLike[str]) -> list[Evaluation]:
    """The evaluations in a journal, in the order they finished. A run may be writing it meanwhile."""
    rows = parse(Path(path).read_bytes(), path).rows
    return list({row.evaluation.x.tobytes(): row.evaluation for row in rows}.values())


def parse(data: bytes, path: str | os.PathLike[str]) -> Contents:
    text = _decode(data)
    if not _has_title(text):
        raise ValueError(f"{path} is not a madssearch journal: it does not begin with '{_TITLE} {VERSION}'")
    contents = Contents()
    lines = re.split(r"\r\n|\r|\n", text)
    for number, line in enumerate(lines, start=1):
        unfinished = number == len(lines) and line != ""
        try:
            if unfinished and _ends_before_its_note(line):
                raise ValueError("the line is cut off")
            _parse_line(line.strip(), contents)
        except (ValueError, csv.Error) as error:
            if not unfinished:
                raise ValueError(f"{path}, line {number}: {error}") from None
            contents.cut_off = True
    return contents


def _decode(data: bytes) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="replace")


def _has_title(text: str) -> bool:
    return text.lstrip().lstrip('"').startswith(_TITLE)


def _ends_before_its_note(line: str) -> bool:
    """A row cut this late has all its cells, like one whose newline an editor dropped. Quotes tell which."""
    quotes = line.count('"')
    return quotes % 2 == 1 or (quotes > 0 and line.endswith(","))


def _parse_line(line: str, contents: Contents) -> None:
    if line.startswith(_EARLY_FAILURE):
        contents.rows.append(_parse_row(_cells(line.removeprefix(_EARLY_FAILURE)), _size(contents), 0))
    elif line.startswith(("#", '"#')):
        # A spreadsheet quotes comment lines and pads them with empty cells.
        _parse_comment(line.strip('",; \t'), contents)
    elif not line.strip('", \t'):
        return
    elif contents.constraints is None:
        n, names = _size(contents), _cells(line.rstrip(","))
        constraints = max(len(names) - n - 1 - len(_LAST_COLUMNS), 0)
        if [name.lower() for name in names] != _column_names(n, constraints):
            raise ValueError(
                f"expected the columns x1,...,x{n},f,c1,...,{','.join(_LAST_COLUMNS)} with commas between "
                f"them, but found {line[:60]!r}. If a spreadsheet saved this file, use the original"
            )
        contents.constraints = constraints
    else:
        contents.rows.append(_parse_row(_cells(line), _size(contents), contents.constraints))


def _parse_comment(line: str, contents: Contents) -> None:
    if line.startswith(_TITLE):
        if (version := line.removeprefix(_TITLE).strip()) != str(VERSION):
            raise ValueError(f"the format has version {version}, not {VERSION}; upgrade madssearch")
        return
    name, _, values = line.lstrip("# ").partition(":")
    if name in ("lower", "upper", "granularity", "linear"):
        numbers = [float(value) for value in values.split()]
        if contents.identity.setdefault(name, numbers) != numbers:
            raise ValueError(f"a second, different '# {name}:' line")


def _size(contents: Contents) -> int:
    for name in ("lower", "upper", "granularity"):
        if name not in contents.identity:
            raise ValueError(f"the header lacks its '# {name}:' line")
    return len(contents.identity["lower"])


def _parse_row(cells: list[str], n: int, constraints: int) -> Row:
    width = n + 1 + constraints + len(_LAST_COLUMNS)
    if len(cells) < width or any(cells[width:]):
        raise ValueError(f"expected {width} values, but found {len(cells)}")
    failed, source, seconds, counted, stretch, note = cells[width - len(_LAST_COLUMNS) : width]
    x = _numbers(cells[:n])
    if not np.isfinite(x).all():
        raise ValueError(f"the point {x.tolist()} is not finite")
    values = np.array([np.nan]) if _flag(failed) else _numbers(cells[n : n + 1 + constraints])
    outputs = Outputs(float(values[0]), values[1:], float(seconds), _flag(counted), _unquote(note))
    return Row(Evaluation(x, outputs, _unquote(source)), int(stretch))


def _column_names(n: int, constraints: int) -> list[str]:
    variables = [f"x{i + 1}" for i in range(n)]
    return [*variables, "f", *(f"c{j + 1}" for j in range(constraints)), *_LAST_COLUMNS]


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], skipinitialspace=True))]


def _number(value: float) -> str:
    return repr(float(value))


def _numbers(cells: list[str]) -> Array:
    return np.array([float(cell) for cell in cells])


def _flag(cell: str) -> bool:
    if cell.lower() not in _FLAGS:
        raise ValueError(f"expected True or False, but found {cell!r}")
    return _FLAGS[cell.lower()]


def _quote(text: str) -> str:
    """One line that a spreadsheet shows as text: an apostrophe goes before all but a letter."""
    # The csv module refuses longer cells, and spreadsheets cut them.
    text = text[: csv.field_size_limit() // len(r"\U00000000") - 1]
    text = "".join(c if c.isprintable() and c != "\\" else c.encode("unicode_escape").decode() for c in text)
    if text.endswith(" "):
        text = text[:-1] + r"\x20"
    if text and not text[0].isalpha():
        text = "'" + text
    return '"' + text.replace('"', '""') + '"'


def _unquote(cell: str) -> str:
    return _ESCAPE.sub(lambda match: match[0].encode().decode("unicode_escape"), cell.removeprefix("'"))
