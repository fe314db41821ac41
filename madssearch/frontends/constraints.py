"""SciPy's constraint objects and dicts, turned into known linear rows and outputs c ≤ 0."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from madssearch.core.arrays import Array, Mask
from madssearch.core.errors import unknown_name
from madssearch.problem.constraint_function import ConstraintFunction
from madssearch.problem.goal import EQUALITY_TOL
from madssearch.problem.outputs import FAILURE_MAGNITUDE
from madssearch.problem.scales import reads_as_open
from madssearch.problem.space import Equalities
from madssearch.problem.tolerances import default_tolerance

# A bound or a linear limit of 1e20 or more is a number if what it limits is at least this share of it.
_SHARE_OF_HUGE_END = 1e-8


def read_constraints(constraints: Any, sizes: Array, equality_tol: float) -> dict[str, Any]:
    """As fields of a problem. The functions' values are outputs named g1, g2, ... or linear1, linear2, ...

    `sizes` has the largest size that each variable is known to take.
    """
    n = sizes.size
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
            equal, terms = lower == upper, np.abs(matrix) @ sizes
            for sign, end in ((-1, lower), (1, upper)):
                rows.append(
                    sign
                    * np.column_stack([matrix, end])[
                        ~is_out_of_reach(sign * end, terms) & np.isfinite(end) & ~equal
                    ]
                )
            if equal.any():
                size = np.maximum(np.abs(lower), np.minimum(terms, 1))[equal].min()
                tolerance = float(default_tolerance(size) if equality_tol is EQUALITY_TOL else equality_tol)
                planes.append(plane := Equalities(matrix[equal], lower[equal], tolerance))
                # The run keeps to the plane. Its two columns of c tell how far off it earlier points are.
                add(ConstraintFunction(plane.measure, plane.value, plane.value, tolerance, (), name, True))
        elif isinstance(given, NonlinearConstraint):
            add(ConstraintFunction(given.fun, *opened(*_limits(given, name)), equality_tol, label=name))
        elif isinstance(given, Mapping):
            add(_from_dict(given, name, equality_tol))
        else:
            raise TypeError(f"{name} is not a NonlinearConstraint, LinearConstraint or dict: {given!r}")
    table, values = np.vstack(rows), np.concatenate([[], *(plane.value for plane in planes)])
    tolerance = min((plane.tolerance for plane in planes), default=0.0)
    equalities = Equalities(np.vstack([p.matrix for p in planes]), values, tolerance) if planes else None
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
    return lower, upper


def is_out_of_reach(upper: Array, evidence: Array) -> Mask:
    """Which upper ends are huge, and stand for "none" since what they limit is far smaller."""
    return (upper >= FAILURE_MAGNITUDE) & (evidence < _SHARE_OF_HUGE_END * upper)


def opened(lower: Array, upper: Array) -> tuple[Array, Array]:
    """With infinity for the ends that read as open. Two huge ends on one side are meant as they stand."""
    return (
        np.where(reads_as_open(-lower) & (upper > -FAILURE_MAGNITUDE), -np.inf, lower),
        np.where(reads_as_open(upper) & (lower < FAILURE_MAGNITUDE), np.inf, upper),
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
