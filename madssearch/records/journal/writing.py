"""Opening a journal for a run, and adding to it. Nothing that is in the file is ever written again."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from madssearch.core.arrays import Array
from madssearch.core.text import encoding_of
from madssearch.problem.goal import Goal
from madssearch.problem.outputs import Outputs
from madssearch.problem.problem import Problem
from madssearch.records.exchange import CONFIRM, Evaluation, Request
from madssearch.records.journal.cells import unescape
from madssearch.records.journal.format import BEGIN_SOLUTION, END_SOLUTION, TITLE, VERSION, Layout, Row
from madssearch.records.journal.header import BEGIN, END, header_lines, variable_lines
from madssearch.records.journal.locked_file import LockedFile
from madssearch.records.journal.reading import Contents, parse
from madssearch.records.journal.stored import change_of_simulation, for_problem
from madssearch.records.reuse import OtherProblem


class JournalFile:
    """A file that is refused is left as it was."""

    def __init__(self, path: Path, problem: Problem) -> None:
        self._path, self._problem = path, problem
        self._layout, self._encoding, self._newline = Layout(), "utf-8", "\n"
        self._early: list[Row] = []
        """The failures that wait for the line of column names."""
        self.stored: list[tuple[int, Evaluation]] = []
        """Each with its stretch, and with f and c by the present goal."""
        self.waiting: dict[int, Request] = {}
        """By id, the points that were handed out and that nobody has told."""
        self._handed_out: set[int] = set()
        self._solution: Sequence[str] = []
        self.warnings: list[str] = []
        self.goal_changed = self.bounds_changed = False
        self._file = LockedFile(path)
        try:
            self._open()
        except BaseException:
            self._file.close()
            raise

    def add(self, evaluation: Evaluation, stretch: int, row_id: int | None = None) -> None:
        """Without `row_id`, the row answers the first point like it that was handed out, if there is one."""
        if evaluation.fidelity and self._layout.version == 1:
            raise ValueError(
                f"the journal {self._path} has version 1, and cannot hold a cheap model's outputs"
            )
        row_id = row_id or next(self._ids_of(evaluation.x, evaluation.fidelity))
        chosen_by = evaluation.source, evaluation.step, evaluation.fidelity
        row = Row(self._problem.design(evaluation.x), evaluation.outputs, *chosen_by, row_id, stretch)
        if self._layout.columns or evaluation.outputs.failed:
            self._append(self._layout.row_lines(row))
            self._early += [] if self._layout.columns else [row]
        else:
            layout = replace(self._layout, columns=self._layout.columns_for(row))
            self._append(layout.header_line() + "".join(map(layout.row_lines, [*self._early, row])))
            self._layout = layout
        self.waiting.pop(row_id, None)
        self._solution = []

    def add_asked(self, point: Array, request: Request) -> int:
        """A point that an earlier run has handed out keeps its id."""
        row_id = next(
            found for found in self._ids_of(point, request.fidelity) if found not in self._handed_out
        )
        if row_id not in self.waiting:
            chosen_by = request.source, request.step, request.fidelity
            self._append(
                self._layout.asked_line(Row(self._problem.design(point), Outputs(), *chosen_by, row_id))
            )
            self.waiting[row_id] = replace(request, points=point[None])
        self._handed_out.add(row_id)
        return row_id

    def add_solution(self, lines: Sequence[str]) -> None:
        """Version 1 gets none, as its header does not say what a solution would solve."""
        if self._layout.version > 1 and not _same(lines, self._solution):
            self._append("\n".join([BEGIN_SOLUTION, *lines, END_SOLUTION, ""]))
            self._solution = lines

    def _ids_of(self, point: Array, fidelity: str) -> Iterator[int]:
        """Those under which this point waits, and then a new one."""
        key = self._problem.key
        for row_id, asked in self.waiting.items():
            if asked.fidelity == fidelity and key(asked.points[0]) == key(point):
                yield row_id
        yield next(self._new_ids)

    def close(self) -> None:
        self._file.close()

    def _open(self) -> None:
        data, title = self._file.read(), f"{TITLE} {VERSION}\n".encode()
        is_new = title.startswith(data)
        contents = Contents() if is_new else parse(data, self._path)
        self._take_stock(contents)
        self._layout, self._early = contents.layout, [] if contents.layout.columns else contents.rows
        self._encoding = encoding_of(data)
        self._newline = "\r\n" if "\r\n".encode(self._encoding) in data[:4096] else "\n"
        if is_new:
            self._file.append(title[len(data) :])
        else:
            self._end_last_line(data, contents.cut_off)
        # Version 1 keeps its columns, which hold f and c, and so its header.
        lines = header_lines(self._problem)
        if contents.layout.version > 1 and (not _same(lines, contents.header) or contents.half_stated):
            self._append("\n".join([BEGIN, *lines, END, ""]))
        else:
            self._solution = contents.solution

    def _take_stock(self, contents: Contents) -> None:
        problem = self._problem
        if change := change_of_simulation(contents, problem):
            raise ValueError(
                f"the journal {self._path} belongs to another problem: {change}. Name another file. "
                "If the outputs stay the same, pass this one as `initial` to keep its evaluations"
            )
        try:
            if contents.layout.version == 1 and not contents.problems:
                raise OtherProblem("its header is not whole")
            evaluations = for_problem(contents, problem)
        except OtherProblem as error:
            hint = ", and pass this one as `initial` to keep its values of f" if problem.functions else ""
            raise ValueError(
                f"the journal {self._path} belongs to another problem: {error}. Name another file{hint}"
            ) from None
        evaluations = [replace(found, outside=not problem.admits(found.x)) for found in evaluations]
        self.stored = [(row.stretch, found) for row, found in zip(contents.rows, evaluations, strict=True)]
        self._find_waiting(contents, {problem.key(evaluation.x) for evaluation in evaluations})
        stated = contents.problems if contents.layout.version > 1 and self.stored else []
        self.goal_changed = any(_limits(earlier.goal) != _limits(problem.goal) for earlier in stated[-1:])
        self.bounds_changed = any(_bounds(earlier) != _bounds(problem) for earlier in stated[-1:])
        if outside := sum(evaluation.outside for evaluation in evaluations):
            self.warnings.append(
                f"holds {outside} points outside the present bounds, grids or linear constraints. "
                "They stay in the file and count as paid, but are left out of the history"
            )
        if not problem.noisy and any(row.source == CONFIRM for row in contents.rows):
            self.warnings.append(
                "holds the draws of a noisy run. Without noisy=True, the luckiest is returned"
            )
        if any(earlier.args != problem.args for earlier in stated):
            self.warnings.append("was written with other args. If they change the outputs, name another file")

    def _find_waiting(self, contents: Contents, told_points: set[bytes]) -> None:
        problem, told_ids = self._problem, {row.id for row in contents.rows}
        self._new_ids = itertools.count(max(contents.last_id, len(contents.rows)) + 1)
        for row in contents.asked:
            x = problem.point(row.design)
            # Older versions have no ids, so their lines are matched by their points.
            is_told = (
                row.id in told_ids
                if row.id and contents.layout.version > 1
                else problem.key(x) in told_points
            )
            if problem.admits(x) and not is_told:
                self.waiting[row.id or next(self._new_ids)] = Request(
                    x[None], row.source, row.step, row.fidelity
                )
            told_points.add(problem.key(x))

    def _end_last_line(self, data: bytes, cut_off: bool) -> None:
        breaks = [character.encode(self._encoding) for character in "\r\n"]
        if cut_off:
            ends = (match.end() for match in re.finditer(b"|".join(map(re.escape, breaks)), data))
            self._file.truncate(max((end for end in ends if end % len(breaks[0]) == 0), default=0))
        elif not data.endswith(tuple(breaks)):
            # A kill may also cut a wide character in two.
            self._file.truncate(len(data) - len(data) % len(breaks[0]))
            self._append("\n")

    def _append(self, text: str) -> None:
        # Which code page a file is in can only be guessed, but escapes read the same in all.
        encoding = self._encoding if self._encoding.startswith("utf") else "ascii"
        self._file.append(text.replace("\n", self._newline).encode(encoding, errors="backslashreplace"))


def _same(lines: Sequence[str], others: Sequence[str]) -> bool:
    """A file in a code page holds some letters as escapes."""
    return list(map(unescape, lines)) == list(map(unescape, others))


def _bounds(problem: Problem) -> set[object]:
    return {replace(line, start=0.0) for line in variable_lines(problem)}


def _limits(goal: Goal) -> Goal:
    return replace(goal, limits=tuple(replace(limit, function="", label="") for limit in goal.limits))
