"""The problem as a run states it in its journal, so that the file alone can tell which design is best."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any

import numpy as np

from madssearch.core.arrays import Array
from madssearch.problem.coordinates import Logarithm, Steps
from madssearch.problem.goal import Goal, Limit, Objective
from madssearch.problem.meaning import Meaning
from madssearch.problem.problem import Problem
from madssearch.records.journal.cells import (
    Value,
    read_fields,
    read_flag,
    read_value,
    unescape,
    write_fields,
)

BEGIN, END = "# problem", "# end of problem"
# Lets a point that a spreadsheet has rounded pass as on its grid, its bound or its plane.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Variable:
    """In the user's units. Steps count from a finite `lower`. With choices, the numbers are indices."""

    name: str
    lower: float
    upper: float
    step: float = 0.0
    start: float | None = None
    choices: tuple[Value, ...] = ()
    log: bool = False


@dataclass(frozen=True)
class Linear:
    """lower ≤ weights · x ≤ upper."""

    weights: tuple[float, ...]
    upper: float
    lower: float = -np.inf

    def admits(self, x: Array) -> bool:
        room = _ROUNDING * np.abs(x) @ np.abs(self.weights)
        return bool(self.lower - room <= x @ self.weights <= self.upper + room)


@dataclass(frozen=True)
class Options:
    unrelaxable: tuple[int, ...] = ()
    equalities: tuple[int, ...] = ()
    equality_tol: tuple[float, ...] = ()
    printed: tuple[str, ...] = ()
    args: str = ""
    categorical: tuple[int, ...] = ()


@dataclass(frozen=True)
class Statement:
    variables: tuple[Variable, ...]
    linear: tuple[Linear, ...] = ()
    goal: Goal = field(default_factory=Goal)
    options: Options = field(default_factory=Options)
    fingerprints: Mapping[str, str] = field(default_factory=dict)

    @property
    def meaning(self) -> Meaning:
        choices = {variable.name: variable.choices for variable in self.variables if variable.choices}
        return Meaning(self.goal, names=[variable.name for variable in self.variables], choices=choices)

    def admits(self, x: Array) -> bool:
        """Whether x meets the bounds, the grids and the linear constraints."""
        lower, upper, step = np.array([(v.lower, v.upper, v.step) for v in self.variables]).T
        room = _ROUNDING * np.abs(x)
        origin, unit = np.where(np.isfinite(lower), lower, 0), np.where(step > 0, step, 1)
        off_grid = np.abs(origin + np.round((x - origin) / unit) * unit - x) > room + _ROUNDING * unit
        return bool(
            ((lower - room <= x) & (x <= upper + room)).all()
            and not off_grid[step > 0].any()
            and all(row.admits(x) for row in self.linear)
        )


def state(problem: Problem, meaning: Meaning) -> Statement:
    numbers = np.array([problem.lower, problem.upper, problem.granularity, problem.starts[0]], dtype=float)
    names = meaning.variable_names(problem.n)
    variables = (
        _variable(name, column, meaning) for name, column in zip(names, numbers.T.tolist(), strict=True)
    )
    grids = [grid if isinstance(grid, Steps) else Steps(0, 1) for grid in map(meaning.coordinates.get, names)]
    matrix = problem.linear_matrix / [grid.step for grid in grids]
    rows = zip(
        matrix.tolist(), (problem.linear_limit + matrix @ [g.origin for g in grids]).tolist(), strict=True
    )
    options = Options(
        problem.unrelaxable,
        problem.equalities,
        problem.equality_tol,
        meaning.goal.printed,
        meaning.args,
        problem.categorical,
    )
    linear = tuple(Linear(tuple(weights), upper) for weights, upper in rows)
    return Statement(tuple(variables), linear, meaning.goal, options, dict(meaning.fingerprints))


def _variable(name: str, numbers: list[float], meaning: Meaning) -> Variable:
    lower, upper, step, start = numbers
    if (coordinate := meaning.coordinates.get(name)) is None:
        return Variable(name, lower, upper, step, start, tuple(meaning.choices.get(name, ())))
    lower, upper, start = (float(meaning.value(name, x)) for x in (lower, upper, start))
    if isinstance(coordinate, Logarithm):
        return Variable(name, lower, upper, start=start, log=True)
    return Variable(name, lower, upper, step * coordinate.step, start)


def statement_lines(statement: Statement) -> str:
    parts = [*statement.variables, *statement.linear, *statement.goal.objectives, *statement.goal.limits]
    lines = [(type(part).__name__.lower(), list(_fields_of(part))) for part in (*parts, statement.options)]
    lines.append(("fingerprints", list(statement.fingerprints.items())))
    body = "".join(f"# {kind}: {write_fields(pairs)}\n" for kind, pairs in lines if pairs)
    return f"{BEGIN}\n{body}{END}\n"


class StatementReader:
    """Takes the comments between `BEGIN` and `END`, and passes over those that it does not know."""

    def __init__(self) -> None:
        self._parts: dict[type, list[Any]] = {
            kind: [] for kind in (Variable, Linear, Objective, Limit, Options)
        }
        self._fingerprints: dict[str, str] = {}

    def add(self, comment: str) -> None:
        word, _, text = comment.lstrip("# ").partition(":")
        if word == "fingerprints":
            self._fingerprints = {name: unescape(value) for name, value in read_fields(text)}
        for kind, parts in self._parts.items():
            if word == kind.__name__.lower():
                parts.append(_from_fields(kind, read_fields(text)))

    def finish(self) -> Statement:
        variables, linear, objectives, limits, given = map(tuple, self._parts.values())
        if not variables or not objectives:
            raise ValueError(f"the problem lacks its '# {'objective' if variables else 'variable'}:' lines")
        options = given[-1] if given else Options()
        return Statement(
            variables, linear, Goal(objectives, limits, options.printed), options, self._fingerprints
        )


def statement_of_version_1(lines: Mapping[str, Sequence[float]]) -> Statement:
    for name in ("lower", "upper", "granularity"):
        if name not in lines:
            raise ValueError(f"the header lacks its '# {name}:' line")
    ends = list(zip(lines["lower"], lines["upper"], lines["granularity"], strict=True))
    rows = np.reshape(lines.get("linear", ()), (-1, len(ends) + 1)).tolist()
    return Statement(
        tuple(Variable(f"x{i + 1}", *numbers) for i, numbers in enumerate(ends)),
        tuple(Linear(tuple(row[:-1]), row[-1]) for row in rows),
    )


def _fields_of(part: Any) -> Iterator[tuple[str, object]]:
    """Those that differ from their defaults. A tuple repeats its name."""
    for entry in fields(part):
        if (value := getattr(part, entry.name)) != entry.default:
            yield from ((entry.name, item) for item in (value if isinstance(value, tuple) else [value]))


def _from_fields(kind: type, pairs: Iterable[tuple[str, str]]) -> Any:
    cells = defaultdict(list)
    for name, cell in pairs:
        cells[name].append(cell)
    given = {}
    for entry in fields(kind):
        if entry.name not in cells:
            if entry.default is MISSING:
                raise ValueError(f"the line lacks its field '{entry.name}'")
            continue
        is_tuple = getattr(entry.type, "__origin__", None) is tuple
        item = entry.type.__args__[0] if is_tuple else entry.type  # type: ignore[union-attr]
        read: Any = {str: unescape, bool: read_flag, int: int, Value: read_value}.get(item, float)
        values = tuple(map(read, cells[entry.name]))
        given[entry.name] = values if is_tuple else values[-1]
    return kind(**given)
