"""The means of all the outputs of a random simulation at a design, beyond f and c."""

from dataclasses import replace

import numpy as np

from madssearch.core.arrays import Array
from madssearch.engine.solution import ReturnedDesign
from madssearch.problem.goal import Goal
from madssearch.problem.outputs import Values
from madssearch.problem.problem import Problem
from madssearch.records.exchange import CONFIRM
from madssearch.records.history import History, outputs_at


def mean_design(
    problem: Problem, history: History, row: int, means: Array, errors: Array | None = None
) -> ReturnedDesign:
    """The design of a row, whose objectives and c have these `means`.

    Its outputs come from the confirming draws around it. f and c serve as control variates, so an output that
    one of them is made of agrees with it. A design on a front has few draws and no such neighbours, so it
    takes their plain means. An output that does not vary at any one point keeps the row's own value.
    """
    said, x, several = outputs_at(history, row), history.x[row], problem.goal.several
    near = (history.x == x).all(axis=1)
    if not several and (confirming := history.source == CONFIRM)[row]:
        near = confirming & (history.x == x)[:, problem.granularity > 0].all(axis=1)
    rows = np.flatnonzero(~history.failed & near)
    _, first, point = np.unique(history.x[rows], axis=0, return_index=True, return_inverse=True)
    controls = np.column_stack([history.objectives[rows], history.c[rows]])
    random = (controls != controls[first[point]]).any(axis=0) & (not several)
    controls = (controls - means)[:, random] / controls[:, random].std(axis=0)
    terms = np.column_stack([np.ones(len(rows)), controls])
    values = dict(said.named)
    for name, own in values.items():
        draws = [outputs_at(history, each).named.get(name, "") for each in rows.tolist()]
        if any(isinstance(draw, str) or np.shape(draw) != np.shape(own) for draw in draws):
            continue
        table = np.array(draws, dtype=float).reshape(len(rows), -1)
        if np.isfinite(table).all() and (varies := (table != table[first[point]]).any(axis=0)).any():
            centre = table.mean(axis=0)
            fitted = centre + np.linalg.lstsq(terms, table - centre)[0][0]
            mean = np.where(varies, fitted, np.ravel(own)).reshape(np.shape(own))
            values[name] = mean if mean.ndim else float(mean)
    objectives, c = np.split(means, [history.objectives.shape[1]])
    values |= _implied(problem.goal, {**values, **problem.design(x)}, objectives, c, set(values))
    # A formula has the mean of its values, which the run has optimised, and not its value at the means.
    said = replace(said, defined={name: values.pop(name) for name in said.defined})
    outputs = replace(said, f=objectives.item(0), others=tuple(objectives[1:].tolist()), c=c, raw=values)
    return ReturnedDesign(np.array(x), row, outputs, errors)


def _implied(goal: Goal, at: Values, objectives: Array, c: Array, outputs: set[str]) -> Values:
    """The outputs that the means of the objectives and c fix, where a regression has moved those."""
    implied: dict[str, float | Array] = {}
    for limit in goal.limits:
        size, (name, *others) = limit.total(at).size, limit.names
        own, c = np.split(c, [limit.width(size)])
        if own.size and not others and name in outputs and not np.allclose(limit.excess(at), own, 1e-9, 0):
            total = (limit.invert(own, size) / limit.weights[0]).reshape(np.shape(at[name]))
            implied[name] = total if total.ndim else float(total)
    for objective, value in zip(goal.objectives, objectives.tolist(), strict=False):
        if objective.name in outputs:
            implied[objective.name] = (
                objectives if objective.vector else -value if objective.maximize else value
            )
    return implied
