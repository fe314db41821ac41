"""Reading a journal of any version, also after an editor or a spreadsheet has saved it."""

import contextlib
import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from madssearch.core.arrays import Array
from madssearch.core.text import decode, read_number
from madssearch.problem.goal import vector_name
from madssearch.problem.problem import Problem
from madssearch.records.journal import header
from madssearch.records.journal.cells import (
    from_fields,
    read_array,
    read_fields,
    unescape,
)
from madssearch.records.journal.format import (
    ARRAY,
    ASKED,
    BEGIN_SOLUTION,
    END_SOLUTION,
    FAILURE,
    LAST_COLUMNS,
    TITLE,
    VARIABLE,
    VERSION,
    Layout,
    Row,
)
from madssearch.records.journal.rows import RowReader
from madssearch.records.table import Record, Table, looks_numeric, split

_FAILURE_OF_VERSION_1 = "# early failure:"
# Room for a title that a person has put above ours.
_HEAD_BYTES = 4096


@dataclass(eq=False)
class Contents:
    layout: Layout = field(default_factory=Layout)
    problems: list[Problem] = field(default_factory=list)
    """One for each run that changed the problem. The last is the present one."""
    header: list[str] = field(default_factory=list)
    """The lines of the last problem."""
    rows: list[Row] = field(default_factory=list)
    """f and c of each follow from the goal of its own run. Version 1 does not tell that goal."""
    asked: list[Row] = field(default_factory=list)
    """The points that an `Optimizer` has handed out."""
    solution: list[str] = field(default_factory=list)
    """The lines of the stored solution, unless a row or another problem comes after it."""
    last_id: int = 0
    cut_off: bool = False
    """Whether an unfinished last line was passed over."""
    half_stated: bool = False
    """Whether the file ends inside a header."""


def is_journal(path: str | os.PathLike[str]) -> bool:
    with open(path, "rb") as file:
        return has_title(file.read(_HEAD_BYTES))


def has_title(data: bytes) -> bool:
    return bool(re.search(rf'^[\s"]*{TITLE}', decode(data[:_HEAD_BYTES]), re.MULTILINE))


def read_contents(path: str | os.PathLike[str]) -> Contents:
    """A run may be writing the journal meanwhile."""
    return parse(Path(path).expanduser().read_bytes(), path)


def parse(data: bytes, path: object) -> Contents:
    if not has_title(data):
        raise ValueError(
            f"{path} is not a madssearch journal: it does not begin with '{TITLE} {VERSION}'. "
            "A table of earlier runs goes in `initial`"
        )
    return _JournalParser(Table(data, path, _is_header)).parse()


def _is_header(cells: list[str], rows: Iterator[list[str]]) -> bool:
    return len({"failed", "source", "seconds", "counted", "stretch"} & {cell.lower() for cell in cells}) >= 4


@dataclass(frozen=True)
class _ArrayLine:
    id: int
    name: str
    first: int
    values: str


class _JournalParser:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._contents = Contents()
        self._layout = Layout()
        self._solution: list[str] | None = None
        """The lines of a solution whose end has not come."""
        self._arrays: dict[tuple[int, str], dict[int, Array]] = defaultdict(dict)
        """The parts of each long array, by the id of its row and its name."""
        self._open: list[Record] | None = None
        """The lines of a header whose end has not come. A kill may have cut it short."""
        self._numbers_of_version_1: dict[str, list[float]] = {}
        self._columns: list[str] = []
        self._unrepeated: Counter[tuple[str, ...]] = Counter()
        self._reader: RowReader | None = None

    def parse(self) -> Contents:
        table, contents = self._table, self._contents
        names = [] if table.header is None else [table.header]
        for record in sorted([*names, *table.records], key=lambda record: record.line):
            if self._is_cut(record):
                contents.cut_off = True
            elif record.comment == header.END and self._open is not None:
                self._close_header([*self._open, record])
            else:
                with table.blamed(record):
                    self._read(record)
        if self._layout.version == 1 and names:
            with table.blamed(names[0]):
                self._problem()
        elif self._layout.version == 1:
            with contextlib.suppress(ValueError):
                self._problem()
        if self._layout.version == 1 and contents.rows:
            start = contents.problems[0].point(contents.rows[0].design).tolist()
            contents.problems = [header.problem_of_version_1(self._numbers_of_version_1, start)]
        ids = [*(row.id for row in (*contents.rows, *contents.asked)), *(key[0] for key in self._arrays)]
        contents.last_id = max(ids, default=0)
        contents.half_stated = self._open is not None
        marks = (table.separator, table.decimal_mark) if self._columns else ()
        contents.layout = Layout(self._layout.version, self._columns, *marks)
        return contents

    def _is_cut(self, record: Record) -> bool:
        """Whether a kill ended the file here, and not an editor that writes no last line break."""
        table, text = self._table, record.text
        if not table.is_unfinished(record):
            return False
        if record.comment.startswith((FAILURE, ASKED, ARRAY)):
            return not record.comment.endswith("| |")
        if record.comment.startswith(_FAILURE_OF_VERSION_1):
            return not text.endswith('"') or text.count('"') % 2 == 1
        if not record.cells:
            return record.comment == TITLE
        if not self._columns:
            return True
        cells = dict(zip(self._columns, record.cells, strict=False))
        variables = (self._layout.column(VARIABLE, name) for name in self._problem().names)
        if record.fault or not {*variables, "failed", "seconds", "counted", "stretch"} <= cells.keys():
            return True
        # A spreadsheet would not quote the source. So a row with a quoted source is as we wrote it, and is
        # whole only if it ends with the quote of its note.
        return f'"{cells.get("source")}"' in text and not ("note" in cells and text.endswith('"'))

    def _read(self, record: Record) -> None:
        if not record.cells:
            self._read_comment(record)
        elif self._open is not None:
            raise ValueError(
                f"expected a line of the problem or '{header.END}', but found {record.text!r:.60}"
            )
        elif record is self._table.header:
            self._columns = self._read_names(record.cells)
        elif self._columns:
            cells = dict(zip(self._columns, self._table.cells(record), strict=True))
            row = self._read_row(cells, self._table.number)
            if row.outputs.failed and self._unrepeated[key := _roughly(row)] > 0:
                self._unrepeated[key] -= 1
            else:
                self._contents.rows.append(row)
        elif any(map(looks_numeric, re.split(r"[,;\t]", record.text)[1:])) and self._table.header is None:
            raise ValueError(
                "the line of column names, from the variables to `note`, is missing above this row"
            )

    def _read_comment(self, record: Record) -> None:
        comment, contents = record.comment, self._contents
        kind, _, text = comment.partition(":")
        if comment.startswith(TITLE):
            if (version := comment.removeprefix(TITLE).strip()) not in map(str, LAST_COLUMNS):
                raise ValueError(f"the format has version {version}, not {VERSION}; upgrade madssearch")
            self._layout = Layout(int(version))
        elif comment == header.BEGIN:
            self._open, self._solution, contents.solution = [], None, []
        elif comment == BEGIN_SOLUTION:
            self._solution = []
        elif comment == END_SOLUTION:
            contents.solution, self._solution = self._solution or [], None
        elif comment.startswith(ARRAY):
            part = from_fields(_ArrayLine, read_fields(text))
            self._arrays[part.id, part.name][part.first] = read_array(part.values)
        elif comment.startswith(ASKED):
            contents.asked.append(self._rows.identity(dict(read_fields(text)), read_number))
        elif comment.startswith(FAILURE):
            self._add_early(self._read_row(dict(read_fields(text)), read_number))
        elif comment.startswith(_FAILURE_OF_VERSION_1):
            self._read_failure_of_version_1(record.text)
        elif self._open is not None:
            self._open.append(record)
        elif self._solution is not None:
            self._solution.append(comment)
        elif self._layout.version == 1 and (name := kind.lstrip("# ")) in (
            "lower",
            "upper",
            "granularity",
            "linear",
        ):
            numbers = [float(word) for word in text.split()]
            if self._numbers_of_version_1.setdefault(name, numbers) != numbers:
                raise ValueError(f"a second, different '# {name}:' line")

    def _close_header(self, records: list[Record]) -> None:
        reader, self._open = header.HeaderReader(), None
        for record in records:
            with self._table.blamed(record):
                reader.add(record.comment)
        with self._table.blamed(records[-1]):
            self._contents.problems.append(reader.finish())
        self._contents.header = [record.comment for record in records[:-1]]

    def _problem(self) -> Problem:
        found = self._contents.problems
        if not found and self._layout.version == 1:
            found.append(header.problem_of_version_1(self._numbers_of_version_1))
        if not found:
            raise ValueError(f"the lines from '{header.BEGIN}' to '{header.END}' are missing above")
        return found[-1]

    @property
    def _rows(self) -> RowReader:
        """For the present problem and columns."""
        layout = replace(self._layout, columns=self._columns)
        if self._reader is None or (self._reader.layout, self._reader.problem) != (layout, self._problem()):
            self._reader = RowReader(layout, self._problem(), self._arrays)
        return self._reader

    def _read_names(self, cells: list[str]) -> list[str]:
        problem = self._problem()
        variables = [self._layout.column(VARIABLE, name) for name in problem.names]
        required = [*variables, *["f"] * (self._layout.version == 1), *LAST_COLUMNS[self._layout.version]]
        known, given = {*required, *problem.goal.names}, [unescape(cell) for cell in cells]
        # A name in another letter case counts as the one that we need, unless that one stands there too.
        absent = {name.lower(): name for name in known - set(given)}
        names = [
            name
            if name in known
            else absent.get(name.lower(), name.lower() if vector_name(name.lower()) in known else name)
            for name in given
        ]
        for name in required:
            if name not in names:
                raise ValueError(f"the column {name} is missing")
        for name, count in Counter(filter(None, names)).items():
            if count > 1:
                raise ValueError(f"the column {name} stands {count} times")
        return names

    def _read_row(self, cells: Mapping[str, str], number: Callable[[str], float]) -> Row:
        # A solution speaks only for the rows above it.
        self._contents.solution, self._solution = [], None
        return self._rows.read(cells, number)

    def _add_early(self, row: Row) -> None:
        self._contents.rows.append(row)
        self._unrepeated[_roughly(row)] += 1

    def _read_failure_of_version_1(self, line: str) -> None:
        """It holds commas, so a spreadsheet has split it into cells like any row."""
        names = [*self._problem().names, "f", *LAST_COLUMNS[1]]
        text = line.strip().removesuffix('"').replace('""', '"') if re.match(r'\s*"[^"]*,', line) else line
        for separator in ",;\t":
            cells = [cell.rstrip('"') for cell in split(text.partition(":")[2], separator)[:1]]
            cells += split(text.partition(":")[2], separator)[1:]
            with contextlib.suppress(ValueError):
                row = self._read_row(dict(zip(names, cells, strict=False)), _with_any_decimal_mark)
                return self._add_early(row)
        # If the file has columns, this failure is repeated as a row, so the comment can be passed over.
        if self._table.header is None:
            raise ValueError("the early failure cannot be read")


def _with_any_decimal_mark(cell: str) -> float:
    return read_number(cell.replace(",", "."))


def _roughly(row: Row) -> tuple[str, ...]:
    """A spreadsheet rounds the numbers of a row, but not those of the comment that it repeats."""
    return tuple(value if isinstance(value, str) else f"{value:.6g}" for value in row.design.values())
