"""A simulation whose design and outputs have names, as a function that `minimize` can call."""

import dataclasses
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from madssearch.core.arrays import Array
from madssearch.core.errors import unknown_name
from madssearch.core.exchange import Evaluation
from madssearch.core.goal import flatten, look_up
from madssearch.core.history import outputs_of
from madssearch.core.outputs import FAILURE_MAGNITUDE, Outputs, Values, is_missing, read_values
from madssearch.frontends.named.problem import NamedProblem
from madssearch.frontends.named.variables import is_number
from madssearch.mads.run import Run


@dataclass(frozen=True, eq=False)
class Simulation(ABC):
    problem: NamedProblem

    @abstractmethod
    def __call__(self, x: Array) -> Outputs: ...

    def read(self, returned: Any, x: Array) -> Outputs:
        said = returned if isinstance(returned, Outputs) else Outputs(raw=self._values(returned))
        values = said.values
        outputs = replace(self.problem.meaning.judge(values, x, said), doubts=said.doubts)
        if outputs.note or not values:
            return outputs
        if lacking := self._lacking(values):
            return replace(outputs, f=np.nan, note=f"there is no output {' or '.join(lacking)}")
        for name in self.problem.needed if outputs.failed else ():
            if not (np.abs(look_up(values, name)) < FAILURE_MAGNITUDE).all():
                return replace(outputs, note=f"{name} is {values.get(name, 'not finite')!s:.80}")
        return outputs

    def observe(self, run: Run, evaluation: Evaluation) -> None:
        """Refuses a mistyped name. The evaluation that shows it is in the journal by now."""
        values = evaluation.outputs.values
        if not evaluation.outputs.failed or not any(map(is_number, flatten(values).values())):
            return
        for name in self._lacking(values):
            never_seen = all(name in self._lacking(earlier.values) for earlier in outputs_of(run.history))
            if never_seen and self._is_mistyped(name, values):
                raise ValueError(unknown_name("name", name, [*values, *self.problem.variables]))

    def _is_mistyped(self, name: str, values: Values) -> bool:
        return True

    def _lacking(self, values: Values) -> list[str]:
        names = {*values, *flatten(values)} if values else set()
        return [name for name in self.problem.needed if name not in names and f"{name}[0]" not in names]

    def _values(self, returned: Any) -> Values:
        if is_missing(returned):
            return {}
        objective = self.problem.goal.objectives[0].name
        if is_number(returned) and self.problem.needed == [objective]:
            return {objective: float(returned)}
        if (named := _as_mapping(returned)) is None:
            raise ValueError(
                f"the function must return a dict of outputs, or None for a failure, not {returned!r:.200}"
            )
        values = read_values(named)
        if (size := look_up(values, objective).size) > 1:
            raise ValueError(f"the objective {objective} must be one number, but has {size}")
        return values


@dataclass(frozen=True, eq=False)
class FunctionSimulation(Simulation):
    fun: Callable[..., Any]

    def __call__(self, x: Array) -> Outputs:
        return self.read(self.fun(**self.problem.variables.design(x)), x)


def _as_mapping(returned: Any) -> Mapping[Any, Any] | None:
    """A dict, a named tuple, a dataclass or a pandas Series."""
    if hasattr(returned, "_asdict"):
        return dict(returned._asdict())
    if dataclasses.is_dataclass(returned):
        return {entry.name: getattr(returned, entry.name) for entry in dataclasses.fields(returned)}
    return dict(returned.items()) if hasattr(returned, "items") else None


def check_signature(fun: Any, names: list[str]) -> None:
    """So that a mistyped variable is not taken for a simulation that always fails."""
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r}")
    try:
        signature = inspect.signature(fun)
    except (TypeError, ValueError):
        return
    parameters = signature.parameters.values()
    if parameters and not any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters):
        for name in (name for name in names if name not in signature.parameters):
            cause = unknown_name("argument", name, signature.parameters)
            raise ValueError(f"the function is called with a keyword for each variable: {cause}")
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        raise ValueError(f"the function is called with a keyword for each variable: {error}") from None
