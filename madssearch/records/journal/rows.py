"""Reading one row of a journal from its cells."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from madssearch.core.arrays import Array
from madssearch.core.text import read_number
from madssearch.problem.goal import entry_name, look_up, vector_name
from madssearch.problem.outputs import Outputs
from madssearch.problem.problem import Problem
from madssearch.records.journal.cells import Value, read_fields, read_flag, read_shape, unescape
from madssearch.records.journal.format import LAST_COLUMNS, OUTPUT, ROW, SHAPE, VARIABLE, Layout, Row

Cells = Mapping[str, str]
NumberReader = Callable[[str], float]


class RowReader:
    """`arrays` has the parts of each long array, by the id of its row and its name."""

    def __init__(
        self, layout: Layout, problem: Problem, arrays: Mapping[tuple[int, str], Mapping[int, Array]]
    ) -> None:
        self.layout, self.problem, self._arrays = layout, problem, arrays
        self._variables = {name: layout.column(VARIABLE, name) for name in problem.names}
        self._not_outputs = {*LAST_COLUMNS[layout.version], *self._variables.values(), ""}
        self._columns, names = set(layout.columns), set(problem.goal.names)
        outputs = ((column, column.removeprefix(OUTPUT)) for column in layout.columns)
        self._needed = {column for column, name in outputs if name in names or vector_name(name) in names}
        """The columns that hold a number in each row that has not failed."""

    def identity(self, cells: Cells, number: NumberReader) -> Row:
        """A row without its outputs."""
        design: dict[str, Value] = {}
        for name, column in self._variables.items():
            cell = cells.get(column, "")
            try:
                design[name] = value = number(cell)
                if not math.isfinite(value):
                    raise ValueError(f"{cell!r} is not finite")
            except ValueError as error:
                if unescape(cell) not in self.problem.choices.get(name, ()):
                    raise ValueError(f"{name}: {error}") from None
                design[name] = unescape(cell)
        source, step, fidelity, row_id = (
            unescape(cells.get(self.layout.own_column(name), ""))
            for name in ("source", "step", "fidelity", "id")
        )
        return Row(design, Outputs(), source, step, fidelity, _whole("id", number(row_id or "0")))

    def read(self, cells: Cells, number: NumberReader) -> Row:
        if self.layout.version > 1:
            cells = {**cells, **dict(read_fields(cells.get("more", "")))}
        row, failed = self.identity(cells, number), read_flag(cells.get("failed", ""))
        values = self._values(cells, number, set() if failed else self._needed)
        for name in (column.removeprefix(SHAPE) for column in cells if column.startswith(SHAPE)):
            is_whole = self._join(values, name, read_shape(cells[SHAPE + name]), row.id)
            if not (is_whole or failed) and name in map(vector_name, self.problem.goal.names):
                raise ValueError(f"{name} lacks some of its {unescape(cells[SHAPE + name])} numbers")
        if self.layout.version == 1:
            outputs = Outputs(float(look_up(values, "f")[0]), look_up(values, "c"))
        else:
            outputs = self.problem.goal.evaluate(values, row.design)
        if failed and (self.layout.version == 1 or not outputs.failed):
            # The user has struck the row out, or version 1 has stored no outputs of a failure.
            outputs = Outputs()
        outputs = replace(
            outputs,
            seconds=number(cells.get("seconds", "")),
            counted=read_flag(cells.get("counted", "")),
            note=unescape(cells.get("note", "")),
        )
        return replace(row, outputs=outputs, stretch=_whole("stretch", number(cells.get("stretch", ""))))

    def _values(self, cells: Cells, number: NumberReader, needed: set[str]) -> dict[str, Value | Array]:
        values: dict[str, Value | Array] = {}
        for column, cell in cells.items():
            if column in self._not_outputs or column.startswith((SHAPE, ROW)):
                continue
            name = column.removeprefix(OUTPUT)
            # An array may be shorter than its columns in this row, or a plain number.
            if not cell and (
                column not in needed or SHAPE + vector_name(name) in cells or cells.get(vector_name(name))
            ):
                continue
            try:
                # A spreadsheet changes the decimal mark in columns, but not inside `more`.
                values[name] = (
                    read_number(cell) if self._columns and column not in self._columns else number(cell)
                )
            except ValueError as error:
                if column in needed:
                    raise ValueError(f"{column}: {error}") from None
                values[name] = unescape(cell)
        return values

    def _join(self, values: dict[str, Value | Array], name: str, shape: tuple[int, ...], row_id: int) -> bool:
        """Put an array in the place of its entries. False if some are missing."""
        parts, size = self._arrays.get((row_id, name)), math.prod(shape)
        entries = [] if parts else [entry_name(name, i) for i in range(min(size, len(values)))]
        pieces = (
            [parts[first] for first in sorted(parts)]
            if parts
            else [np.array([values.get(entry, "") for entry in entries])]
        )
        array = np.concatenate(pieces)
        if array.dtype != float or array.size != size:
            return False
        for entry in entries:
            del values[entry]
        values[name] = array.reshape(shape)
        return True


def _whole(name: str, number: float) -> int:
    if not number.is_integer():
        raise ValueError(f"{name}: {number} is not a whole number")
    return int(number)
