"""What a front end tells about its variables and outputs, and the SciPy constraints beside its function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from madssearch.core.arithmetic import users_code
from madssearch.core.arrays import Array, Mask
from madssearch.core.text import read_number, write_number, write_numbers
from madssearch.problem.coordinates import Coordinate
from madssearch.problem.fingerprint import fingerprint
from madssearch.problem.goal import Goal, Limit
from madssearch.problem.outputs import (
    Outputs,
    Values,
    read_objectives,
    read_outputs,
    real_vector,
    split_objectives,
    split_returned,
    truth_values,
)


@dataclass(frozen=True, eq=False)
class TwoSided:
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
        return Limit(
            (name,),
            tuple(self.lower.tolist()),
            tuple(self.upper.tolist()),
            tolerance=float(self.equality_tol),
            any_margin=True,
            label=self.label,
            function="" if self.linear else fingerprint(self.fun, *self.args),
        )

    def measure(self, x: Array) -> tuple[float | Array, tuple[str, ...]]:
        """The value or values, and any doubt about them."""
        with users_code():
            returned = self.fun(x.copy(), *self.args)
        try:
            values = real_vector(returned)
        except ValueError as error:
            raise ValueError(f"{self.label} must return real numbers, but {error}") from None
        if self.lower.size not in (1, values.size):
            if np.isfinite(values).all():
                raise ValueError(
                    f"{self.label} has {self.lower.size} limits but returned {values.size} values"
                )
            return np.nan, ()
        # Limits that True alone meets were written for a truth value.
        allows_false = (
            (self.lower <= 0) & (self.upper >= 0) & np.isfinite([self.lower, self.upper]).any(axis=0)
        )
        doubts: tuple[str, ...] = ()
        if (truths := truth_values(returned)).size == values.size and (truths & allows_false).any():
            doubts = (
                f"{self.label} returned True or False, which count as 1 and 0, so False meets it. "
                "Return a number that says how far the constraint is from its limit",
            )
        return values.item() if values.size == 1 else values, doubts


@dataclass(frozen=True, eq=False)
class Meaning:
    """The defaults are those of a function of x1, x2, ... that returns `(f, c)`."""

    own: Goal = field(default_factory=Goal)
    """The goal for the simulation's own outputs."""
    constraints: Sequence[TwoSided] = ()
    flags: tuple[int, ...] = ()
    """The entries of c that may be truth values, as the user has declared them pass/fail."""
    names: Sequence[str] = ()
    """Of the variables."""
    choices: Mapping[str, Sequence[str | float]] = field(default_factory=dict)
    """For a variable whose x is an index, from 0: its labels or its catalogue of numbers."""
    coordinates: Mapping[str, Coordinate] = field(default_factory=dict)
    """For any other variable whose x is not its value."""
    fingerprints: Mapping[str, str] = field(default_factory=dict)
    """Digests of what the simulation is made of, such as a template. A journal of others is refused."""
    args: str = ""
    """A digest of the function's further arguments. Others get a warning, as they may be harmless."""

    def __post_init__(self) -> None:
        # The fingerprints are taken now, before any call, and workers get them ready-made.
        _ = self.goal

    @cached_property
    def beside(self) -> dict[str, TwoSided]:
        """The constraints by the names of their values: g1, g2, ... and linear1, linear2, ..."""
        named: dict[str, TwoSided] = {}
        for constraint in self.constraints:
            number = 1 + sum(other.linear == constraint.linear for other in named.values())
            named[f"{'linear' if constraint.linear else 'g'}{number}"] = constraint
        return named

    @cached_property
    def goal(self) -> Goal:
        limits = (constraint.limit(name) for name, constraint in self.beside.items())
        return replace(self.own, limits=(*self.own.limits, *limits))

    @cached_property
    def screened(self) -> list[Limit]:
        """The limits on variables alone that a logarithm or a catalogue keeps from being linear in x.

        An equality is none of them unless it is on grids, as no point would meet it by chance.
        """
        known = (limit for limit in self.own.limits if set(limit.names) <= set(self.names))
        return [limit for limit in known if not limit.enforced and (limit.leeway or not limit.tolerance)]

    def screen(self, points: Array) -> Mask:
        passes = np.ones(len(points), dtype=bool)
        for limit in self.screened:
            columns = {name: points[:, self.names.index(name)].tolist() for name in limit.names}
            values = {name: np.array([self.value(name, x) for x in xs]) for name, xs in columns.items()}
            passes &= (limit.excess(values).reshape(limit.width(1), len(points)) <= 0).all(axis=0)
        return passes

    def variable_names(self, n: int) -> list[str]:
        return list(self.names) or [f"x{i + 1}" for i in range(n)]

    def design(self, x: Array) -> dict[str, float | str]:
        """A point in the user's words."""
        pairs = zip(self.variable_names(x.size), x.tolist(), strict=True)
        return {name: self.value(name, at) for name, at in pairs}

    def value(self, name: str, x: float) -> float | str:
        if name in self.choices:
            return self.choices[name][round(x)]
        return self.coordinates[name].value(x) if name in self.coordinates and np.isfinite(x) else x

    def spell(self, x: Array) -> str:
        """A point for a message."""
        if not self.names:
            return f"x = ( {write_numbers(x)} )"
        design = self.design(x).items()
        return ", ".join(f"{name} = {at if isinstance(at, str) else write_number(at)}" for name, at in design)

    def point(self, design: Mapping[str, float | str], n: int) -> Array:
        """The reverse of `design`, with NaN for a value that is not among the choices."""
        x = np.full(n, np.nan)
        for i, name in enumerate(self.variable_names(n)):
            value = design[name]
            if name not in self.choices:
                if not isinstance(value, str):
                    x[i] = self.coordinates[name].x(value) if name in self.coordinates else value
                continue
            # A spreadsheet turns the label 4140 into a number.
            forms = [value] if isinstance(value, str) else [value, f"{value:.15g}"]
            choices = list(self.choices[name])
            x[i] = next((choices.index(form) for form in forms if form in choices), np.nan)
        return x

    def read(self, returned: Any) -> Outputs:
        """What the function returned, before the constraints beside it."""
        as_vector = self.own.objectives[0].vector and not isinstance(returned, Outputs)
        outputs = read_objectives(returned) if as_vector else read_outputs(returned)
        if outputs.goal is not None and outputs.goal == self.own:
            return outputs
        if outputs.others and not as_vector:
            # What an Executable with several OBJ gave, passed on by a function or to `tell`.
            if not self.own.several:
                raise ValueError(
                    f"the outputs have {len(outputs.objectives)} objectives: use madssearch.pareto"
                )
            return replace(outputs, raw={"f": np.array(outputs.objectives), "c": outputs.c}, goal=self.own)
        doubts: tuple[str, ...] = ()
        if ((outputs.c == 0) | (outputs.c == 1)).any():
            truths = np.flatnonzero(
                truth_values((split_objectives if as_vector else split_returned)(returned)[1])
            )
            doubts = tuple(
                f"the constraint c[{index}] is True or False, and True counts as broken. Return a number "
                "that is at most 0 where it is met, or name it in `unrelaxable` if that is what you mean"
                for index in np.setdiff1d(truths, self.flags)[:1]
            )
        return replace(outputs, raw=outputs.raw if as_vector else None, goal=self.own, doubts=doubts)

    def complete(self, outputs: Outputs, x: Array) -> Outputs:
        """Add the constraints beside the function, which are not called where it has failed."""
        if not self.constraints:
            return outputs
        values, doubts = dict(outputs.values), outputs.doubts
        for name, constraint in () if outputs.failed else self.beside.items():
            values[name], more = constraint.measure(x)
            doubts += more
        return replace(self.judge(values, x, outputs), doubts=doubts)

    def judge(self, values: Values, x: Array, run: Outputs) -> Outputs:
        """f and c from `values`; the time, the charge and the note from `run`."""
        design = self.design(x) if self.names and np.isfinite(x).all() else None
        return replace(
            self.goal.judge(values, design), seconds=run.seconds, counted=run.counted, note=run.note
        )


def read_printed(words: Sequence[str], goal: Goal) -> Values:
    """A program's outputs by name. Raises ValueError if the words do not fit the goal."""
    values: dict[str, float | str] = {}
    needed = set(goal.names)
    for name, word in zip(goal.printed, words, strict=False):
        try:
            values[name] = read_number(word)
        except ValueError:
            if name in needed:
                raise
            values[name] = word
    if len(words) != len(goal.printed):
        raise ValueError(f"there are {len(words)} outputs, not {len(goal.printed)}")
    return values
