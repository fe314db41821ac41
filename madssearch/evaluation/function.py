"""A Python function as a blackbox."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from madssearch.core.arrays import Array
from madssearch.problem.meaning import Meaning
from madssearch.problem.outputs import Outputs


@dataclass(frozen=True)
class FunctionBlackbox:
    """Calls `fun` and each constraint beside it once a point, each with its own copy of the point."""

    fun: Callable[..., Any]
    args: tuple[Any, ...] = ()
    meaning: Meaning = field(default_factory=Meaning)
    errors_fail: bool = False

    def __call__(self, x: Array) -> Outputs:
        started = time.perf_counter()
        try:
            returned = self.fun(x.copy(), *self.args)
        except Exception as error:
            outputs = self._failure(error)
        else:
            # Outside the `try`: a wrong kind of return value is the caller's mistake, not a failed run.
            outputs = self.meaning.read(returned)
        try:
            outputs = self.meaning.complete(outputs, x)
        except Exception as error:
            outputs = self._failure(error)
        return replace(outputs, seconds=time.perf_counter() - started)

    def _failure(self, error: Exception) -> Outputs:
        if not self.errors_fail:
            raise error
        return Outputs(note=f"{type(error).__name__}: {error}")
