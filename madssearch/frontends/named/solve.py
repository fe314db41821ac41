"""`solve`: `minimize` for a problem in the user's words."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from madssearch.analysis.result import Result
from madssearch.frontends import minimize as by_position
from madssearch.frontends.call import refuse_unknown, takes_intermediate_result
from madssearch.frontends.inputs import warn
from madssearch.frontends.named.problem import EQUALITY_TOL, NamedProblem, read_named_problem
from madssearch.frontends.named.result import NamedResult, evaluations_of, with_names
from madssearch.frontends.named.simulation import FunctionSimulation, Simulation, check_signature
from madssearch.frontends.named.variables import Axis, is_number
from madssearch.records.exchange import Evaluation

# The options of `minimize` that count by position, and what takes their place.
_REPLACED = {
    "x0": "start",
    "args": "fixed values in variables",
    "bounds": "variables",
    "integrality": "a range in variables",
    "granularity": "Variable(step=...)",
    "categorical": "a list of labels in variables",
    "constraints": "subject_to",
    "equalities": "== in subject_to",
}
OPTIONS = {
    name: parameter.default
    for name, parameter in inspect.signature(by_position.minimize).parameters.items()
    if name not in (*_REPLACED, "fun", "unknown")
}
"""Those that are passed on, with their defaults."""


def solve(
    fun: Callable[..., Any],
    variables: Mapping[str, Any],
    *,
    minimize: str | Sequence[str] | None = None,
    maximize: str | Sequence[str] | None = None,
    subject_to: str | Iterable[str] | Mapping[str, str] = (),
    start: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    **options: Any,
) -> NamedResult:
    """Find the best design of a simulation whose variables and outputs have names.

    Parameters
    ----------
    fun
        Called with a keyword for each variable. It returns a dict of outputs, or None for a failure.
    variables
        By name: a pair of bounds, a `range`, a list of labels with no order, a fixed value, or a `Variable`.
    minimize, maximize
        The name of the objective, in one of the two. With 2 to 4 names in all, the run traces their front.
    subject_to
        Limits on sums of outputs and variables, such as "2 <= sag <= 5"; or a dict of them by your own names.
        No evaluation is paid to break a limit that names only variables.
    start
        A design, or a list of them. A variable that is left out starts in the middle of its range.
    **options
        Those of `minimize`. `f_target` is in the objective's own sign, `unrelaxable` lists limits,
        `equality_tol` may be a dict by limit and `xtol` one by variable, and `initial` may be a list of
        (design, outputs).

    Returns
    -------
    OptimizeResult
        That of `minimize`, with `design`, `outputs`, `limits` and `table()`. `fun` has your sign.
        With several objectives, `front` lists the `design` and `outputs` of each point that no other beats,
        the other fields describe its knee, and `fun` has a value for each objective.
    """
    for name in (name for name in options if name in _REPLACED):
        raise TypeError(f"solve takes no {name}; use {_REPLACED[name]}")
    valid = [*OPTIONS, "minimize", "maximize", "subject_to", "start"]
    refuse_unknown({name: None for name in options if name not in OPTIONS}, valid)
    tolerance = options.pop("equality_tol", EQUALITY_TOL)
    problem = read_named_problem(variables, minimize, maximize, subject_to, tolerance)
    check_signature(fun, list(problem.variables))
    return solve_problem(FunctionSimulation(problem, fun), start, options)


def solve_problem(simulation: Simulation, start: Any, options: Mapping[str, Any]) -> NamedResult:
    problem = simulation.problem
    starts = problem.variables.starts(start)
    arguments = {**options, **_by_position(options, simulation), **problem.arguments()}
    try:
        return with_names(by_position.minimize(simulation, starts, **arguments), problem)
    except BaseException as error:
        # A run inside the user's function may have left a result of its own.
        if type(so_far := getattr(error, "result", None)) is Result:
            error.result = with_names(so_far, problem)  # type: ignore[attr-defined]
        raise


def _by_position(options: Mapping[str, Any], simulation: Simulation) -> dict[str, Any]:
    """Those of the options that `minimize` needs in another form."""
    problem, changed = simulation.problem, {}
    if is_number(target := options.get("f_target")) and problem.goal.objectives[0].maximize:
        changed["f_target"] = -target  # type: ignore[operator]
    if (labels := options.get("unrelaxable")) is not None:
        changed["unrelaxable"] = problem.entries(labels, "unrelaxable")
    if (xtol := options.get("xtol")) is not None:
        sizes = dict.fromkeys(problem.variables, xtol) if is_number(xtol) else xtol
        problem.variables.check_names(sizes, "xtol")
        changed["xtol"] = [_frame(axis, sizes.get(name)) for name, axis in problem.variables.items()]
    if callable(callback := options.get("callback")):
        changed["callback"] = _with_names(callback, problem)
    if isinstance(initial := options.get("initial"), NamedResult | list | tuple):
        changed["initial"] = _read_initial(initial, simulation)
    return changed


def _frame(axis: Axis, size: Any) -> float:
    """For a variable on a logarithmic scale, `size` is a share of its value."""
    if size is not None and not (is_number(size) and size >= 0):
        raise ValueError(f"xtol of {axis.name} must be a number from 0, not {size!r}")
    if axis.variable.choices or (size is None and axis.granularity):
        return 0.0
    if size is None:
        raise ValueError(f"xtol lacks the variable {axis.name}")
    return float(size / axis.line[1]) if axis.line else math.log10(1 + size)


def _with_names(callback: Callable[..., Any], problem: NamedProblem) -> Callable[[OptimizeResult], Any]:
    if takes_intermediate_result(callback):
        return lambda result: callback(intermediate_result=with_names(result, problem))
    return lambda result: callback(with_names(result, problem))


def _read_initial(initial: Any, simulation: Simulation) -> list[Evaluation]:
    """By name, since the variables of an earlier run may have had another order, or other choices."""
    variables, evaluations = simulation.problem.variables, []
    pairs = list(evaluations_of(initial) if isinstance(initial, NamedResult) else initial)
    for pair in pairs:
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise ValueError(f"initial must list pairs (design, outputs), not {pair!r:.200}")
        design, returned = pair
        variables.check_names(design, "initial")
        for name in (name for name in variables if name not in design):
            raise ValueError(f"initial: a design lacks the variable {name}")
        x = np.array([axis.x(design[name]) for name, axis in variables.items()])
        if np.isfinite(x).all():
            evaluations.append(Evaluation(x, simulation.read(returned, x), "initial"))
    if left_out := len(pairs) - len(evaluations):
        warn(f"initial: {left_out} designs have values that the variables cannot take, and are left out")
    return evaluations
