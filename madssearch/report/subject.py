"""What a report is about: a design among its evaluations, in the user's words. From a result or a journal."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import OptimizeResult

from madssearch.analysis.limits import EARLY_EVALUATIONS, describe_limits
from madssearch.analysis.result import Design, design_of
from madssearch.core.arrays import Array, Indices
from madssearch.problem.goal import Limit, Objective, entry_name, flatten
from madssearch.problem.problem import Problem
from madssearch.problem.space import Equalities
from madssearch.records.exchange import CONFIRM, Evaluation
from madssearch.records.front import front_rows, knee
from madssearch.records.history import History, append, outputs_of
from madssearch.records.ranking import Ranking

# The values of the linear equalities are outputs whose names start with this.
_PLANE = "linear"
# Points lie in a plane if they are this thin across it, as a share of their spread.
_THIN = 1e-9
# Any run may repeat a point to test for randomness. So many repeats that differ are a noisy run's.
_REPEATS = 5


@dataclass(frozen=True, eq=False)
class Standing:
    """A limit at the design."""

    limit: Limit
    column: int | None
    """The inequality that is nearest to being broken, if the limit makes any."""
    facts: dict[str, Any]
    """As in `result.limits`."""

    @property
    def title(self) -> str:
        """A limit with a name of its own is written out after it."""
        label = self.limit.label
        return label if re.search("[<>=]=|[≤≥]", label) else f"{label}: {_labelled(self.limit).label}"


@dataclass(frozen=True, eq=False)
class Subject:
    design: Design

    @property
    def problem(self) -> Problem:
        return self.design.problem

    @property
    def history(self) -> History:
        return self.design.history

    @cached_property
    def names(self) -> list[str]:
        return self.problem.variable_names

    @property
    def objective(self) -> str:
        return self.problem.goal.objectives[0].name

    @property
    def sign(self) -> int:
        """From f to the objective."""
        return -1 if self.problem.goal.objectives[0].maximize else 1

    @property
    def is_front(self) -> bool:
        """Whether there are several objectives, and some evaluation has worked. The design is the knee."""
        return bool(self.history.objectives.shape[1] > 1)

    @cached_property
    def objectives(self) -> list[Objective]:
        """With a name for each entry of a vector."""
        stated = self.problem.goal.objectives
        if not (stated[0].vector and self.is_front):
            return list(stated)
        return [Objective(entry_name(stated[0].name, i)) for i in range(self.history.objectives.shape[1])]

    @cached_property
    def scores(self) -> Array:
        """The objectives of each evaluation, in the user's signs."""
        return self.history.objectives * [-1 if objective.maximize else 1 for objective in self.objectives]

    @cached_property
    def front(self) -> Indices:
        return front_rows(self.history)

    @property
    def knee(self) -> int:
        """Its row, if there is a front."""
        return _knee_row(self.history, self.front)

    @property
    def is_random(self) -> bool:
        return self.design.means is not None

    @property
    def f(self) -> float:
        return self.design.outputs.f

    @property
    def inequalities(self) -> Array:
        return self.history.as_inequalities(self.design.outputs.c)

    @property
    def is_feasible(self) -> bool:
        return self.design.row is not None and bool((self.inequalities <= 0).all())

    @cached_property
    def start(self) -> int:
        """Its row. Earlier evaluations may come before it."""
        return int((self.history.x == self.problem.starts[0]).all(axis=1).argmax())

    def is_label(self, name: str) -> bool:
        is_text = any(isinstance(choice, str) for choice in self.problem.choices.get(name, ()))
        return is_text or self.names.index(name) in self.problem.categorical

    def labels(self, i: int) -> dict[int, str]:
        """Those of a variable that `is_label`, by their values in x."""
        problem = self.problem
        values = range(round(problem.lower[i]), round(problem.upper[i]) + 1)
        return {x: str(self.problem.value(self.names[i], x)) for x in values}

    def values(self, row: int) -> dict[str, float | str]:
        """The variables and outputs of an evaluation, with a name for each entry of a vector."""
        outputs = self.design.outputs if row == self.design.row else outputs_of(self.history)[row]
        return {**flatten(outputs.values), **self.problem.design(self.history.x[row])}

    @cached_property
    def standings(self) -> list[Standing]:
        if (row := self.design.row) is None:
            return []
        at, prices = self.values(row), self.design.prices
        early = [self.values(row) for row in np.flatnonzero(~self.history.failed)[:EARLY_EVALUATIONS]]
        limits, columns = zip(*pairs, strict=True) if (pairs := self._spelled_out(at)) else ((), ())
        of_c = prices.constraints[[column for own in columns for column in own]]
        goal = replace(self.problem.goal, limits=limits)
        facts = describe_limits(goal, at, early, of_c, prices.linear, random=self.is_random)
        c = self.inequalities
        return [
            Standing(limit, own[int(c[own].argmax())] if own else None, facts[limit.label])
            for limit, own in pairs
        ]

    def _spelled_out(self, at: dict[str, float | str]) -> list[tuple[Limit, list[int]]]:
        """Each limit and its inequalities. One that the user has not written out is split into entries."""
        problem, goal, first = self.problem, self.problem.goal, 0
        is_written = any(limit.enforced for limit in goal.limits)
        pairs = []
        for limit in goal.limits:
            size = limit.total(at).size
            columns = np.arange(first, first := first + limit.width(size))
            if limit.label and not limit.any_margin:
                pairs.append((limit, columns.tolist()))
            elif not (is_written and limit.names[0].startswith(_PLANE)):
                pairs += _entries(limit, size, columns, limit.names[0] in at)
        for place, index in enumerate(problem.equalities):
            for i in (i for i, (_, columns) in enumerate(pairs) if columns == [index]):
                equal = replace(pairs[i][0], lower=pairs[i][0].upper)
                pairs[i] = _labelled(equal), [self.history.c.shape[1] + place, index]
        for row, upper in () if is_written else zip(problem.linear_matrix, problem.linear_limit, strict=True):
            used = np.flatnonzero(row)
            names, weights = tuple(self.names[i] for i in used), tuple(row[used].tolist())
            pairs.append((_labelled(Limit(names, upper=(upper,), weights=weights, enforced=True)), []))
        return pairs


def _entries(limit: Limit, size: int, columns: Indices, is_scalar: bool) -> list[tuple[Limit, list[int]]]:
    ends = np.array([np.full(size, limit.lower), np.full(size, limit.upper)])
    places = np.full(ends.shape, -1)
    places[np.isfinite(ends)] = columns
    # NOMAD's equality has a weight of -1, and so its two sides the other way round.
    sides = slice(None, None, -1 if limit.weights[0] < 0 else 1)
    entries = []
    for i, (lower, upper) in enumerate(ends.T.tolist()):
        name = limit.names[0] if is_scalar else entry_name(limit.names[0], i)
        if own := [place for place in places[sides, i].tolist() if place >= 0]:
            entries.append((_labelled(Limit((name,), (lower,), (upper,))), own))
    return entries


def _labelled(limit: Limit) -> Limit:
    terms = (
        f"{'+-'[weight < 0]} {f'{abs(weight):.7g} * ' * (abs(weight) != 1)}{name}"
        for name, weight in zip(limit.names, limit.weights, strict=True)
    )
    total, lower, upper = " ".join(terms).removeprefix("+ ") or "0", limit.lower[0] + 0, limit.upper[0] + 0
    if lower == upper or np.isinf(upper):
        return replace(limit, label=f"{total} {'==' if lower == upper else '>='} {lower:.7g}")
    return replace(limit, label=f"{f'{lower:.7g} <= ' * bool(np.isfinite(lower))}{total} <= {upper:.7g}")


def of_result(result: OptimizeResult) -> Subject:
    return Subject(design_of(result))


def of_journal(problem: Problem, evaluations: Sequence[Evaluation]) -> Subject:
    history = History(problem.n, problem.equalities, problem.equality_tol)
    for evaluation in evaluations:
        append(history, evaluation)
    problem = replace(problem, linear_equalities=problem.linear_equalities or _plane(problem, history))
    best, means = Ranking(history, problem.unrelaxable).answer, None
    if not problem.goal.several:
        best, means = _most_drawn(history) or (best, None)
    elif len(front := front_rows(history)):
        best = _knee_row(history, front)
    return Subject(Design(problem, history, history.x[best or 0], means))


def _knee_row(history: History, front: Indices) -> int:
    return int(front[knee(history.objectives[front])])


def _most_drawn(history: History) -> tuple[int, Array] | None:
    """If the outputs are random, the best draw is only the luckiest. A row, and its means of f and c."""
    rows = np.flatnonzero(~history.failed)
    outputs = np.column_stack([history.f, history.c])[rows]
    _, first, point = np.unique(history.x[rows], axis=0, return_index=True, return_inverse=True)
    confirming = history.source[rows] == CONFIRM
    if not confirming.any() and (outputs != outputs[first[point]]).any(axis=1).sum() < _REPEATS:
        return None
    # A run may have confirmed one point after another, so only its last draws vote.
    voters = point[confirming if confirming.any() else ~confirming]
    voters = voters[len(voters) // 2 :]
    drawn = point == voters[::-1][np.bincount(voters)[voters[::-1]].argmax()]
    return int(rows[drawn][-1]), outputs[drawn].mean(axis=0)


def _plane(problem: Problem, history: History) -> Equalities | None:
    """A journal has the values of linear equalities, but not their weights. Its points show the plane."""
    scale, free = problem.scale, np.flatnonzero(problem.lower < problem.upper)
    limits = [limit for limit in problem.goal.limits if limit.any_margin and not limit.function]
    if not limits or len(history) <= free.size:
        return None
    spread = np.linalg.qr(((history.x - history.x[0]) / scale)[:, free], mode="r")
    normals = null_space(spread, _THIN).T
    if not 0 < len(normals) <= sum(len(limit.lower) for limit in limits):
        return None
    matrix = np.zeros((len(normals), scale.size))
    matrix[:, free] = np.where(np.abs(normals) > _THIN, normals, 0.0) / scale[free]
    return Equalities(matrix, matrix @ history.x[0], limits[0].tolerance)
