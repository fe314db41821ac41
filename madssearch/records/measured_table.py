"""A table of measurements: a line of names, and below each name a column of numbers, which may have gaps."""

import itertools
import os
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from madssearch.core.arrays import Array
from madssearch.problem.measurements import find_title
from madssearch.records.table import LINES_BELOW_NAMES, Table, looks_numeric, refuse_workbook

# What pandas and spreadsheets put above the numbers of the rows.
_ROW_NUMBERS = ("", "#", "Unnamed: 0")


def read_columns(
    path: str | os.PathLike[str], along: str | None, warn: Callable[[str], None]
) -> dict[str, Array]:
    """Each column of numbers by its title, with NaN for an empty cell. Columns of text are remarks."""
    table = _find_table(Path(path).expanduser(), along)
    assert table.header is not None
    titles = {}
    for i, title in enumerate(table.names):
        cells = [row.cells[i] for row in table.rows if i < len(row.cells)]
        if not table.is_numeric(i) and not (along and find_title(along, [title])):
            if example := next((cell for cell in cells if re.match(r"[-+.]*\d", cell)), None):
                warn(f"{path}: the column {title} is left out, as it holds text such as {example!r}")
        elif i or title not in _ROW_NUMBERS:
            with table.blamed(table.header):
                if not title or title in titles:
                    raise ValueError(
                        f"the column {title} stands twice" if title else f"column {i + 1} has no name"
                    )
            titles[title] = i
    numbers, places = [], table.places()
    for row in table.rows:
        with table.blamed(row):
            cells = table.cells(row)
            numbers.append([table.value(cells, i) for i in titles.values()])
    columns = np.full((places[-1] + 1, len(titles)), np.nan)
    columns[places[:-1]] = numbers
    return dict(zip(titles, columns[:-1].T, strict=True))


def _find_table(path: Path, along: str | None) -> Table:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    refuse_workbook(data, path)
    for name, least in [(along, 2)] * bool(along) + [(None, 2), (None, 1)]:
        table = Table(data, path, partial(_is_header, name, least))
        above = table.records[: table.records.index(table.header)] if table.header else []
        # If a line above holds nothing but numbers, these are not the names.
        if table.rows and not any(
            len(line.cells) >= len(table.names) and all(map(looks_numeric, line.cells)) for line in above
        ):
            return table
    raise ValueError(f"{path} needs a line of names, such as time,voltage, and below it rows of numbers")


def _is_header(along: str | None, least: int, cells: list[str], rows: Iterator[list[str]]) -> bool:
    """Whether these are at `least` so many names, with `along` among them, and one above each number."""
    words = [cell for cell in cells if cell]
    if len(words) < least or any(map(looks_numeric, words)):
        return False
    below = list(itertools.islice(filter(any, rows), LINES_BELOW_NAMES))
    first = next((i for i, row in enumerate(below) if any(map(looks_numeric, row))), None)
    if first is None or any(below[first][len(cells) :]):
        return False
    if along:
        return find_title(along, words) is not None
    # One line may stand between the names and the numbers, with units. A title has several words.
    is_title = first > 1 or (first == 1 and any(len(word.split()) > 2 for word in words))
    return (
        not is_title
        and sum(map(looks_numeric, below[first])) <= len(words) + 1
        and len(words) <= max(map(len, below[first:]))
    )
