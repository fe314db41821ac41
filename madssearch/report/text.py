"""The sections of a report in their order, and as text for a terminal."""

import textwrap

from madssearch.core.arithmetic import own_arithmetic
from madssearch.evaluation.programs.printed import printable
from madssearch.report import design, outcome
from madssearch.report.parts import Section
from madssearch.report.subject import Subject

WIDTH = 110
_MOST_ROWS = 30


@own_arithmetic()
def sections(subject: Subject) -> list[Section]:
    parts = (design.variables, design.limits, design.outputs)
    # These rest on single evaluations.
    exact = () if subject.is_random else (design.sensitivities, outcome.progress)
    row = subject.design.row
    found = [] if row is None else [part(subject, row) for part in (*parts, *exact)]
    return [section for section in (*found, outcome.failures(subject)) if section.sentences or section.rows]


def as_text(subject: Subject) -> str:
    lines = textwrap.wrap(_plain(design.headline(subject)), WIDTH)
    for section in sections(subject):
        lines += ["", section.title]
        lines += textwrap.wrap(
            _plain(" ".join(section.sentences)), WIDTH, initial_indent="  ", subsequent_indent="  "
        )
        lines += _table(section) if section.rows else []
    return "\n".join(lines)


def _table(section: Section) -> list[str]:
    """Of a long one, the marked rows come first."""
    rows = list(section.rows)
    if len(rows) > _MOST_ROWS and section.marked:
        rows = [rows[i] for i in sorted(range(len(rows)), key=lambda i: not section.marked[i])]
    table = [[_plain(cell) for cell in row] for row in (section.header, *rows[:_MOST_ROWS])]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    return lines + [f"  and {len(rows) - _MOST_ROWS} more"] * (len(rows) > _MOST_ROWS)


def _plain(text: str) -> str:
    return " ".join(printable(text).split("\n"))
