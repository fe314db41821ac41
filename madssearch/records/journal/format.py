"""The text of a journal: comment lines that state the problem, and CSV with a row per evaluation.

The columns are those of the first successful evaluation. Failures before it are kept as comment lines, and
repeated as rows once the columns are known. Outputs that turn up later go in the column `more`. So the file
only grows.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from madssearch.problem.goal import flatten
from madssearch.problem.outputs import Outputs
from madssearch.records.journal.cells import Value, escape, quote, write_fields

VERSION = 2
TITLE = "# madssearch journal version"
FAILURE, ASKED = "# failure:", "# asked:"
LAST_COLUMNS = {
    1: ("failed", "source", "seconds", "counted", "stretch", "note"),
    2: ("failed", "source", "seconds", "counted", "stretch", "more", "note"),
}
# Before a user's name that another column has already.
VARIABLE, OUTPUT = "variable:", "output:"


@dataclass(frozen=True, eq=False)
class Row:
    design: Mapping[str, Value]
    outputs: Outputs
    source: str
    stretch: int = 0
    """Rises by one each time a run adopts rows that it did not ask for."""


@dataclass(frozen=True)
class Layout:
    """How the rows of one file are written. A file that a spreadsheet has saved is continued in its way."""

    version: int = VERSION
    columns: Sequence[str] = ()
    """Empty until the line of names is written."""
    separator: str = ","
    decimal_mark: str = "."

    def columns_for(self, row: Row) -> list[str]:
        last = LAST_COLUMNS[self.version]
        return [*(name for name in self._cells(row) if name not in last), *last]

    def header_line(self) -> str:
        names = (escape(name) for name in self.columns)
        return ",".join(quote(name) if set(name) & set(',;"#') else name for name in names) + "\n"

    def row_line(self, row: Row) -> str:
        cells = self._cells(row)
        if not self.columns:
            return _comment(FAILURE, cells.items())
        known = set(self.columns)
        more = write_fields((name, value) for name, value in cells.items() if name not in known)
        words = [
            quote(more) if name == "more" else self._spell(cells[name]) if name in cells else ""
            for name in self.columns
        ]
        # The closing quote shows that the line is whole.
        return self.separator.join([*words[:-1], words[-1] or '""']) + "\n"

    def _cells(self, row: Row) -> dict[str, object]:
        outputs = row.outputs
        values = outputs.values
        if self.version == 1:
            values = {} if outputs.failed else {"f": outputs.f, "c": outputs.c}
        variables = _design_cells(row.design)
        return {
            **variables,
            **{column_name(OUTPUT, name, variables): value for name, value in flatten(values).items()},
            "failed": outputs.failed,
            "source": row.source,
            "seconds": float(outputs.seconds),
            "counted": bool(outputs.counted),
            "stretch": row.stretch,
            "note": outputs.note,
        }

    def _spell(self, value: object) -> str:
        if isinstance(value, str):
            return quote(escape(value, self.separator))
        if isinstance(value, int):
            return str(value)
        word = repr(float(value))  # type: ignore[arg-type]
        if self.separator != "," and len(word.partition(".")[2]) == 3 and "e" not in word:
            # 1,234 could be taken for a thousand and more.
            word += "0"
        return word.replace(".", self.decimal_mark)


def column_name(prefix: str, name: str, taken: Collection[str] = ()) -> str:
    clashes = name.lower() in LAST_COLUMNS[VERSION] or name in taken
    return prefix + name if clashes or not name or name.startswith((VARIABLE, OUTPUT)) else name


def asked_line(design: Mapping[str, Value], source: str) -> str:
    return _comment(ASKED, [*_design_cells(design).items(), ("source", source)])


def _design_cells(design: Mapping[str, Value]) -> dict[str, Value]:
    return {column_name(VARIABLE, name): value for name, value in design.items()}


def _comment(kind: str, fields: Iterable[tuple[str, object]]) -> str:
    # The last bar shows that the line is whole.
    return f"{kind} {write_fields(fields)} | |\n"
