"""A simulation whose design and outputs have names, as a function of x."""

import dataclasses
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from madssearch.core.arrays import Array
from madssearch.core.errors import unknown_name
from madssearch.engine.run import Run
from madssearch.frontends.named.problem import needed_outputs
from madssearch.frontends.named.variables import Variables, is_number
from madssearch.problem.goal import flatten, look_up
from madssearch.problem.outputs import FAILURE_MAGNITUDE, Outputs, Values, is_missing, read_values
from madssearch.problem.problem import Problem
from madssearch.records.exchange import Evaluation
from madssearch.records.history import outputs_of


@dataclass(frozen=True, eq=False)
class Simulation(ABC):
    problem: Problem
    variables: Variables
    """They give the simulation the user's own objects, where the problem has only their labels."""

    @cached_property
    def needed(self) -> list[str]:
        return needed_outputs(self.problem.own_goal, self.variables)

    @abstractmethod
    def __call__(self, x: Array) -> Outputs: ...

    def read(self, returned: Any, x: Array) -> Outputs:
        said = returned if isinstance(returned, Outputs) else Outputs(raw=self._values(returned))
        values = said.values
        outputs = self.problem.evaluate_goal(values, x, said, self.problem.own_goal)
        outputs = replace(outputs, warnings=(*said.warnings, *self._clashes(values, x)))
        if outputs.note or not values:
            return outputs
        if lacking := self._lacking(values):
            return replace(outputs, f=np.nan, note=f"there is no output {' or '.join(lacking)}")
        for name in self.needed if outputs.failed else ():
            if not (np.abs(look_up(values, name)) < FAILURE_MAGNITUDE).all():
                value = values.get(name, "not finite")
                shown = f"the text {value!r}" if isinstance(values.get(name), str) else str(value)
                return replace(outputs, note=f"{name} is {shown:.80}")
        return outputs

    def observe(self, run: Run, evaluation: Evaluation) -> None:
        """Refuses a mistyped name. The evaluation that shows it is in the journal by now."""
        values = evaluation.outputs.values
        if run.problem.unrelaxable and not evaluation.outputs.failed:
            self._check_unrelaxable(values, max(run.problem.unrelaxable))
        if not evaluation.outputs.failed or not any(map(is_number, flatten(values).values())):
            return
        for name in self._lacking(values):
            never_seen = all(
                name in self._lacking(earlier.values) for earlier in outputs_of(run.view.history)
            )
            if never_seen and self._is_mistyped(name, values):
                cause = unknown_name("name", name, [*values, *self.variables])
                raise ValueError(f"{cause} (an output that could not be computed should be given as NaN)")

    def _check_unrelaxable(self, values: Values, last: int) -> None:
        """Its entries of c were counted before any output had shown its size."""
        count = 0
        for limit in self.problem.own_goal.limits:
            if count <= last and limit.total(values).size != 1:
                raise ValueError(
                    f"{limit.label} limits an array, so it cannot be unrelaxable, "
                    "and must come after the unrelaxable limits in subject_to"
                )
            count += limit.width(1)

    def _clashes(self, values: Values, x: Array) -> list[str]:
        """A function may well return its variables among its outputs, as long as they are the same."""
        shared = [name for name in self.problem.own_goal.names if name in values and name in self.variables]
        design = self.variables.design(x) if shared else {}
        return [
            f"{name} is a variable, and an output with another value. The variable is what counts"
            for name in shared
            if not np.array_equal(values[name], design[name])
        ]

    def _is_mistyped(self, name: str, values: Values) -> bool:
        return True

    def _lacking(self, values: Values) -> list[str]:
        names = {*values, *flatten(values)} if values else set()
        return [name for name in self.needed if name not in names and f"{name}[0]" not in names]

    def _values(self, returned: Any) -> Values:
        if is_missing(returned):
            return {}
        objectives = [objective.name for objective in self.problem.goal.objectives]
        if is_number(returned) and len(self.needed) == 1 and self.needed[0] in objectives:
            return {self.needed[0]: float(returned)}
        if (named := _as_mapping(returned)) is None:
            raise ValueError(
                f"the function must return a dict of outputs, or None for a failure, not {returned!r:.200}"
            )
        values = read_values(named)
        for name in objectives:
            if (size := look_up(values, name).size) > 1:
                raise ValueError(f"the objective {name} must be one number, but has {size}")
        return values


@dataclass(frozen=True, eq=False)
class FunctionSimulation(Simulation):
    fun: Callable[..., Any]

    def __call__(self, x: Array) -> Outputs:
        return self.read(self.fun(**self.variables.design(x)), x)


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
    parameters = signature.parameters
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        takes_any = not parameters or any(each.kind == each.VAR_KEYWORD for each in parameters.values())
        unknown = [] if takes_any else [name for name in names if name not in parameters]
        cause = unknown_name("argument", unknown[0], parameters) if unknown else error
        raise ValueError(f"the function is called with a keyword for each variable: {cause}") from None
