"""The result of `minimize`, with the design, its outputs and its limits by name."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from madssearch.core.goal import flatten
from madssearch.core.history import outputs_of
from madssearch.core.limits import EARLY_EVALUATIONS, describe_limits
from madssearch.core.outputs import Outputs, Values
from madssearch.evaluation.journal.format import OUTPUT, VARIABLE
from madssearch.frontends.named.problem import NamedProblem

_LAST_COLUMNS = ("feasible", "failed", "source", "seconds", "note")


class NamedResult(OptimizeResult):  # type: ignore[misc]
    def table(self) -> Any:
        """A pandas DataFrame with a row for each evaluation, and a column for each variable and output."""
        try:
            import pandas
        except ImportError:
            raise ImportError("table() needs pandas: pip install 'madssearch[table]'") from None
        rows = []
        for design, outputs in evaluations_of(self):
            row = {VARIABLE * (name in _LAST_COLUMNS) + name: value for name, value in design.items()}
            for name, value in flatten(_own_values(outputs, vars(self)["problem"])).items():
                row[OUTPUT * (name in design or name in _LAST_COLUMNS) + name] = value
            rows.append(row)
        history, notes = self.history, [outputs.note for outputs in outputs_of(self.history)]
        last = (history.maxcv == 0, history.failed, history.source, history.seconds, notes)
        return pandas.DataFrame(rows).assign(**dict(zip(_LAST_COLUMNS, last, strict=True)))


def evaluations_of(result: NamedResult) -> Iterator[tuple[dict[str, Any], Outputs]]:
    variables = vars(result)["problem"].variables
    return zip(map(variables.design, result.history.x), outputs_of(result.history), strict=True)


def with_names(result: OptimizeResult, problem: NamedProblem) -> NamedResult:
    named = NamedResult(result)
    # An attribute would be an entry of the result.
    object.__setattr__(named, "problem", problem)
    history, outputs = result.history, outputs_of(result.history)
    worked = np.flatnonzero(~history.failed)
    best = worked[(history.x[worked] == result.x).all(axis=1)]

    def known(row: int) -> Values:
        return {**outputs[row].values, **problem.meaning.design(history.x[row])}

    named.design, named.outputs, named.limits = problem.variables.design(result.x), {}, {}
    if best.size:
        named.outputs = _as_returned(_own_values(outputs[best[-1]], problem))
        early = [known(row) for row in worked[:EARLY_EVALUATIONS]]
        named.limits = describe_limits(problem.goal, known(best[-1]), early)
    if problem.goal.objectives[0].maximize:
        named.fun = 0.0 - result.fun
    return named


def _own_values(outputs: Outputs, problem: NamedProblem) -> Values:
    """Without the values of the linear equalities, which the run has added."""
    added = set(outputs.goal.names) - set(problem.goal.names) if outputs.goal else set()
    return {name: value for name, value in outputs.values.items() if name not in added}


def _as_returned(values: Values) -> dict[str, Any]:
    """A journal has a column for each entry of a vector."""
    whole: dict[str, Any] = {}
    for name, value in values.items():
        stem = re.sub(r"\[\d+\]$", "", name)
        if name == f"{stem}[{np.size(whole.get(stem, ()))}]" and stem not in values:
            whole[stem] = np.append(whole.get(stem, ()), value)
        else:
            whole[name] = value
    return whole
