"""A Python function as a blackbox."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from madssearch.core.arrays import Array
from madssearch.core.outputs import Outputs, read_outputs


def with_constraints(outputs: Outputs, x: Array, constraints: Sequence[Callable[[Array], Array]]) -> Outputs:
    """Append the values of constraints that are given beside the function."""
    if not constraints or outputs.failed:
        return outputs
    return replace(
        outputs, c=np.concatenate([outputs.c, *(constraint(x.copy()) for constraint in constraints)])
    )


@dataclass(frozen=True)
class FunctionBlackbox:
    """Calls `fun` and each of `constraints` once a point, each with its own copy of the point."""

    fun: Callable[..., Any]
    args: tuple[Any, ...] = ()
    constraints: Sequence[Callable[[Array], Array]] = ()
    errors_fail: bool = False

    def __call__(self, x: Array) -> Outputs:
        started = time.perf_counter()
        try:
            returned = self.fun(x.copy(), *self.args)
        except Exception as error:
            outputs = self._failure(error)
        else:
            # Outside the `try`: a wrong kind of return value is the caller's mistake, not a failed run.
            outputs = read_outputs(returned)
        try:
            outputs = with_constraints(outputs, x, self.constraints)
        except Exception as error:
            outputs = self._failure(error)
        return replace(outputs, seconds=time.perf_counter() - started)

    def _failure(self, error: Exception) -> Outputs:
        if not self.errors_fail:
            raise error
        return Outputs(note=f"{type(error).__name__}: {error}")
