"""A Python function as a blackbox."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from madssearch.core.arrays import Array
from madssearch.problem.outputs import (
    Outputs,
    read_objectives,
    read_outputs,
    read_residuals,
    split_objectives,
    split_returned,
    truth_values,
)
from madssearch.problem.problem import Problem


@dataclass(frozen=True)
class FunctionBlackbox:
    """Calls `fun` and each constraint beside it once a point, each with its own copy of the point."""

    fun: Callable[..., Any]
    problem: Problem
    args: tuple[Any, ...] = ()
    errors_fail: bool = False

    def __call__(self, x: Array) -> Outputs:
        started = time.perf_counter()
        try:
            returned = self.fun(x.copy(), *self.args)
        except Exception as error:
            outputs = self._failure(error)
        else:
            # Outside the `try`: a wrong kind of return value is the caller's mistake, not a failed run.
            outputs = read_returned(self.problem, returned)
        try:
            outputs = with_constraints(self.problem, outputs, x)
        except Exception as error:
            outputs = self._failure(error)
        return replace(outputs, seconds=time.perf_counter() - started)

    def _failure(self, error: Exception) -> Outputs:
        if not self.errors_fail:
            raise error
        return Outputs(note=f"{type(error).__name__}: {error}")


def read_returned(problem: Problem, returned: Any) -> Outputs:
    """What the function returned, before the SciPy constraints are added."""
    goal = problem.own_goal
    if goal.fitted and not isinstance(returned, Outputs):
        values = read_residuals(returned)
        return (
            goal.evaluate(values)
            if values
            else read_outputs(returned if isinstance(returned, tuple) else None)
        )
    as_vector = goal.objectives[0].vector and not isinstance(returned, Outputs)
    outputs = read_objectives(returned) if as_vector else read_outputs(returned)
    if outputs.goal is not None and outputs.goal == goal:
        return outputs
    if outputs.others and not as_vector:
        # What an Executable with several OBJ gave, passed on by a function or to `tell`.
        if not goal.several:
            raise ValueError(f"the outputs have {len(outputs.objectives)} objectives: use madssearch.pareto")
        return replace(outputs, raw={"f": np.array(outputs.objectives), "c": outputs.c}, goal=goal)
    warnings: tuple[str, ...] = ()
    if ((outputs.c == 0) | (outputs.c == 1)).any():
        truths = truth_values((split_objectives if as_vector else split_returned)(returned)[1])
        warnings = tuple(
            f"the constraint c[{index}] is True or False, and True counts as broken. Return a number "
            "that is at most 0 where it is met, or name it in `unrelaxable` if that is what you mean"
            for index in np.setdiff1d(np.flatnonzero(truths), problem.unrelaxable)[:1]
        )
    return replace(outputs, raw=outputs.raw if as_vector else None, goal=goal, warnings=warnings)


def with_constraints(problem: Problem, outputs: Outputs, x: Array) -> Outputs:
    """Add the values of the SciPy constraints, which are not called where the simulation has failed."""
    if not problem.functions:
        return outputs
    values, warnings = dict(outputs.values), outputs.warnings
    for name, constraint in () if outputs.failed else problem.functions.items():
        values[name], more = constraint.measure(x)
        warnings += more
    return replace(problem.evaluate_goal(values, x, outputs), warnings=warnings)
