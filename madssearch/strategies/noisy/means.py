"""The means of all the outputs of a random simulation at a design, beyond f and c."""

from dataclasses import replace

import numpy as np

from madssearch.core.arrays import Array
from madssearch.engine.solution import ReturnedDesign
from madssearch.problem.problem import Problem
from madssearch.records.exchange import CONFIRM
from madssearch.records.history import History, outputs_of


def mean_design(
    problem: Problem, history: History, row: int, means: Array, errors: Array | None = None
) -> ReturnedDesign:
    """From the confirming draws around a row, whose objectives and c have these `means`.

    f and c serve as control variates, so an output that one of them is made of agrees with it. An output that
    does not vary at any one point keeps the row's own value.
    """
    said, x, on_grid = outputs_of(history), history.x[row], problem.granularity > 0
    near = (history.source == CONFIRM) & (history.x == x)[:, on_grid].all(axis=1)
    rows = np.flatnonzero(~history.failed & (near if near[row] else (history.x == x).all(axis=1)))
    _, first, point = np.unique(history.x[rows], axis=0, return_index=True, return_inverse=True)
    controls = np.column_stack([history.objectives[rows], history.c[rows]])
    random = (controls != controls[first[point]]).any(axis=0)
    controls = (controls - means)[:, random] / controls[:, random].std(axis=0)
    terms = np.column_stack([np.ones(len(rows)), controls])
    values = dict(said[row].values)
    for name, own in values.items():
        draws = [said[each].values.get(name, "") for each in rows]
        if any(isinstance(draw, str) or np.shape(draw) != np.shape(own) for draw in draws):
            continue
        table = np.array(draws, dtype=float).reshape(len(rows), -1)
        if np.isfinite(table).all() and (varies := (table != table[first[point]]).any(axis=0)).any():
            centre = table.mean(axis=0)
            fitted = centre + np.linalg.lstsq(terms, table - centre)[0][0]
            mean = np.where(varies, fitted, np.ravel(own)).reshape(np.shape(own))
            values[name] = mean if mean.ndim else float(mean)
    f, *others = means[: history.objectives.shape[1]].tolist()
    outputs = replace(said[row], f=f, others=tuple(others), c=means[1 + len(others) :], raw=values)
    return ReturnedDesign(np.array(x), row, outputs, errors)
