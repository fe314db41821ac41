"""SciPy's constraint objects and dicts, turned into known linear rows and outputs c ≤ 0."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from madssearch.core.arrays import Array
from madssearch.core.errors import unknown_name
from madssearch.problem.constraint_function import ConstraintFunction
from madssearch.problem.outputs import FAILURE_MAGNITUDE
from madssearch.problem.space import Equalities


def read_constraints(constraints: Any, n: int, equality_tol: float) -> dict[str, Any]:
    """As fields of a problem. The functions' values are outputs named g1, g2, ... or linear1, linear2, ..."""
    rows, planes, functions = [np.empty((0, n + 1))], [], dict[str, ConstraintFunction]()

    def add(function: ConstraintFunction) -> None:
        number = 1 + sum(other.linear == function.linear for other in functions.values())
        functions[f"{'linear' if function.linear else 'g'}{number}"] = function

    for index, given in enumerate(
        [constraints] if isinstance(constraints, Mapping) else as_list(constraints)
    ):
        name = f"constraints[{index}]"
        if isinstance(given, LinearConstraint):
            matrix = np.array(given.A.toarray() if hasattr(given.A, "toarray") else given.A, dtype=float)
            if matrix.shape[1] != n or not np.isfinite(matrix).all():
                raise ValueError(f"{name} needs a finite matrix with {n} columns, not {matrix.shape}")
            lower, upper = (np.broadcast_to(end, len(matrix)) for end in _limits(given, name))
            equal = lower == upper
            for sign, end in ((-1, lower), (1, upper)):
                rows.append(sign * np.column_stack([matrix, end])[np.isfinite(end) & ~equal])
            if equal.any():
                planes.append(plane := Equalities(matrix[equal], lower[equal], equality_tol))
                # The run keeps to the plane. Its two columns of c tell how far off it earlier points are.
                add(ConstraintFunction(plane.measure, plane.value, plane.value, equality_tol, (), name, True))
        elif isinstance(given, NonlinearConstraint):
            add(ConstraintFunction(given.fun, *_limits(given, name), equality_tol, label=name))
        elif isinstance(given, Mapping):
            add(_from_dict(given, name, equality_tol))
        else:
            raise TypeError(f"{name} is not a NonlinearConstraint, LinearConstraint or dict: {given!r}")
    table, values = np.vstack(rows), np.concatenate([[], *(plane.value for plane in planes)])
    equalities = Equalities(np.vstack([p.matrix for p in planes]), values, equality_tol) if planes else None
    linear = {"linear_matrix": table[:, :n].copy(), "linear_limit": table[:, n].copy()}
    return {**linear, "linear_equalities": equalities, "functions": functions}


def as_list(given: Any) -> list[Any]:
    """Of an option that takes one thing, several, or None."""
    is_one = isinstance(given, str) or not np.iterable(given)
    return [] if given is None else [given] if is_one else list(given)


def _limits(constraint: Any, name: str) -> tuple[Array, Array]:
    lower, upper = np.array(np.broadcast_arrays(np.ravel(constraint.lb), np.ravel(constraint.ub)), float)
    if not (lower <= upper).all():
        raise ValueError(f"{name} has a lower limit above its upper one, or a NaN")
    return opened(lower, upper)


def opened(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Many codes write 1e20 for an open end. Two ends beyond it on one side are meant as they stand."""
    return (
        np.where((lower <= -FAILURE_MAGNITUDE) & (upper > -FAILURE_MAGNITUDE), -np.inf, lower),
        np.where((upper >= FAILURE_MAGNITUDE) & (lower < FAILURE_MAGNITUDE), np.inf, upper),
    )


def _from_dict(given: Mapping[str, Any], name: str, equality_tol: float) -> ConstraintFunction:
    for key in given:
        if key not in ("type", "fun", "args", "jac"):
            raise ValueError(f"{name}: {unknown_name('key', str(key), ('type', 'fun', 'args', 'jac'))}")
    kind = str(given.get("type")).lower()
    if kind not in ("eq", "ineq"):
        raise ValueError(f"{name}: {unknown_name('type', kind, ('eq', 'ineq'))}")
    if not callable(given.get("fun")):
        raise ValueError(f"{name} needs a function under 'fun'")
    upper, args = np.array([0.0 if kind == "eq" else np.inf]), tuple(given.get("args", ()))
    return ConstraintFunction(given["fun"], np.zeros(1), upper, equality_tol, args, name)
