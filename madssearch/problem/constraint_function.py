"""A SciPy constraint: a function that is called beside the simulation, and the limits on its values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from madssearch.core.arithmetic import users_code
from madssearch.core.arrays import Array
from madssearch.core.errors import blaming
from madssearch.problem.fingerprint import fingerprint
from madssearch.problem.goal import Limit
from madssearch.problem.outputs import real_vector, truth_values
from madssearch.problem.tolerances import sized


@dataclass(frozen=True, eq=False)
class ConstraintFunction:
    """lower ≤ fun(x, *args) ≤ upper."""

    fun: Callable[..., Any]
    lower: Array
    upper: Array
    equality_tol: float
    args: tuple[Any, ...] = ()
    label: str = "a constraint"
    linear: bool = False
    """Whether `fun` is a matrix product of ours, which costs nothing to call again."""

    def limit(self, name: str) -> Limit:
        limit = Limit(
            (name,),
            tuple(self.lower.tolist()),
            tuple(self.upper.tolist()),
            tolerance=self.equality_tol,
            any_margin=True,
            label=self.label,
            function="" if self.linear else fingerprint(self.fun, *self.args),
        )
        return sized(limit)

    def measure(self, x: Array) -> tuple[float | Array, tuple[str, ...]]:
        """The value or values, and any warnings about them."""
        with users_code():
            returned = self.fun(x.copy(), *self.args)
        with blaming(f"{self.label} must return real numbers"):
            values = real_vector(returned)
        if self.lower.size not in (1, size := values.size):
            if np.isfinite(values).all():
                raise ValueError(f"{self.label} has {self.lower.size} limits but returned {size} values")
            return np.nan, ()
        # If False breaks the limits, the user meant to return a truth value, and needs no warning.
        is_limited = np.isfinite(self.lower) | np.isfinite(self.upper)
        allows_false, truths = is_limited & (self.lower <= 0) & (self.upper >= 0), truth_values(returned)
        warnings: tuple[str, ...] = ()
        if truths.size == values.size and (truths & allows_false).any():
            warnings = (
                f"{self.label} returned True or False, which count as 1 and 0, so False meets it. "
                "Return a number that says how far the constraint is from its limit",
            )
        return values.item() if values.size == 1 else values, warnings
