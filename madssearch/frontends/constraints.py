"""SciPy's constraint objects and dicts, turned into known linear rows and outputs c ≤ 0."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from madssearch.core.arrays import Array
from madssearch.core.errors import unknown_name
from madssearch.problem.constraint_function import ConstraintFunction, by_output_name
from madssearch.problem.outputs import FAILURE_MAGNITUDE
from madssearch.problem.space import Equalities


@dataclass(frozen=True, eq=False)
class SciPyConstraints:
    linear: tuple[Array, Array]
    """A and b of A x ≤ b."""
    equalities: Equalities | None
    functions: dict[str, ConstraintFunction]


def read_constraints(constraints: Any, n: int, equality_tol: float) -> SciPyConstraints:
    if isinstance(constraints, Mapping | LinearConstraint | NonlinearConstraint) or callable(constraints):
        constraints = [constraints]
    matrices, limits, outputs = [np.empty((0, n))], [np.empty(0)], []
    planes: list[Equalities] = []
    for index, given in enumerate(() if constraints is None else constraints):
        name = f"constraints[{index}]"
        if isinstance(given, LinearConstraint):
            matrix = np.array(given.A.toarray() if hasattr(given.A, "toarray") else given.A, dtype=float)
            if matrix.shape[1] != n or not np.isfinite(matrix).all():
                raise ValueError(f"{name} needs a finite matrix with {n} columns, not {matrix.shape}")
            lower, upper = (np.broadcast_to(end, len(matrix)) for end in opened(*_limits(given, name)))
            equal = lower == upper
            for sign, end in ((-1, lower), (1, upper)):
                kept = np.isfinite(end) & ~equal
                matrices.append(sign * matrix[kept])
                limits.append(sign * end[kept])
            if equal.any():
                planes.append(plane := Equalities(matrix[equal], lower[equal], equality_tol))
                # The run keeps to the plane. Its two columns of c tell how far off it earlier points are.
                ends = plane.value, plane.value
                outputs.append(
                    ConstraintFunction(plane.measure, *ends, equality_tol, label=name, linear=True)
                )
        elif isinstance(given, NonlinearConstraint):
            outputs.append(
                ConstraintFunction(given.fun, *opened(*_limits(given, name)), equality_tol, label=name)
            )
        elif isinstance(given, Mapping):
            outputs.append(_from_dict(given, name, equality_tol))
        else:
            raise TypeError(f"{name} is not a NonlinearConstraint, LinearConstraint or dict: {given!r}")
    values = np.concatenate([[], *(plane.value for plane in planes)])
    equalities = Equalities(np.vstack([p.matrix for p in planes]), values, equality_tol) if planes else None
    return SciPyConstraints(
        (np.vstack(matrices), np.concatenate(limits)), equalities, by_output_name(outputs)
    )


def _limits(constraint: Any, name: str) -> tuple[Array, Array]:
    lower, upper = np.broadcast_arrays(
        *(np.ravel(end).astype(float) for end in (constraint.lb, constraint.ub))
    )
    if not (lower <= upper).all():
        raise ValueError(f"{name} has a lower limit above its upper one, or a NaN")
    return lower, upper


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
    upper = np.array([0.0 if kind == "eq" else np.inf])
    return ConstraintFunction(
        given["fun"], np.zeros(1), upper, equality_tol, tuple(given.get("args", ())), name
    )
