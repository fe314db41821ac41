"""The one statement of a problem, which every front end builds and a journal stores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from madssearch.core.arrays import Array, Indices, Mask
from madssearch.core.text import write_number, write_numbers
from madssearch.problem.constraint_function import ConstraintFunction
from madssearch.problem.coordinates import Coordinate
from madssearch.problem.goal import Goal, Limit
from madssearch.problem.outputs import Outputs, Values
from madssearch.problem.screening import move_inside
from madssearch.problem.space import Space
from madssearch.problem.tolerances import declared_sides

DEFAULT_CONFIDENCE = 0.95
# Random points at each distance, in the search for a start that meets the screened limits.
_TRIES = 1000
# Such a start keeps about this share of a first frame from them.
_START_CLEARANCE = 1e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(Space):
    """All that is known before the first evaluation: where points may lie, and what the outputs mean.

    The defaults are those of an exact function of x1, x2, ... that returns `(f, c)`.
    """

    goal: Goal = field(default_factory=Goal)
    """The limits on the simulation's own outputs come first, and then those of the `functions`."""
    functions: Mapping[str, ConstraintFunction] = field(default_factory=dict)
    """The SciPy constraints, by the names of their values. A result leaves them out, so that it pickles."""
    unrelaxable: tuple[int, ...] = ()
    equalities: tuple[int, ...] = ()
    equality_tol: tuple[float, ...] = ()
    """One for each of the `equalities`, which like `unrelaxable` are indices into c."""
    noisy: bool = False
    """Whether the outputs are random. Then the goal applies to their means."""
    confidence: float = DEFAULT_CONFIDENCE
    """With which the means of random outputs must meet the limits."""
    names: Sequence[str] = ()
    """Of the variables, if the user has named them."""
    choices: Mapping[str, Sequence[str | float]] = field(default_factory=dict)
    """For a variable whose x is an index, from 0: its labels or its catalogue of numbers."""
    coordinates: Mapping[str, Coordinate] = field(default_factory=dict)
    """For any other variable whose x is not its value."""
    fingerprints: Mapping[str, str] = field(default_factory=dict)
    """Digests of what the simulation is made of, such as a template. A journal with others is refused."""
    args: str = ""
    """A digest of the function's further arguments. A journal with others gets a warning."""
    title: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    """Of variables and outputs, by name. Like the title, they are only for the reader."""

    @classmethod
    def unbounded(cls, n: int, **stated: Any) -> Self:
        """For reading evaluations before the bounds and the start are known."""
        ones = np.ones(n)
        box = -np.inf * ones, np.inf * ones, 0 * ones, ones
        return cls(np.zeros((1, n)), *box, np.empty((0, n)), np.empty(0), **stated)

    @cached_property
    def own_goal(self) -> Goal:
        """The goal without the SciPy constraints, which needs only the simulation's own outputs."""
        return replace(self.goal, limits=tuple(limit for limit in self.goal.limits if not limit.any_margin))

    @property
    def variable_names(self) -> list[str]:
        return list(self.names) or [f"x{i + 1}" for i in range(self.n)]

    def design(self, x: Array) -> dict[str, float | str]:
        """A point as the user's values, by name."""
        return {name: self.value(name, at) for name, at in zip(self.variable_names, x.tolist(), strict=True)}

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

    def point(self, design: Mapping[str, float | str]) -> Array:
        """The reverse of `design`, with NaN for a value that is not among the choices."""
        x = np.full(self.n, np.nan)
        for i, name in enumerate(self.variable_names):
            value = design[name]
            if name not in self.choices:
                if not isinstance(value, str):
                    x[i] = self.coordinates[name].x(value) if name in self.coordinates else value
                continue
            # An earlier run may have had the number 4140 where this one has the label.
            forms = [value] if isinstance(value, str) else [value, f"{value:.15g}"]
            choices = list(self.choices[name])
            x[i] = next((choices.index(form) for form in forms if form in choices), np.nan)
        return x

    def evaluate_goal(self, values: Values, x: Array, run: Outputs, goal: Goal | None = None) -> Outputs:
        """f and c from the `values` at x, by the whole goal or a part. The rest is taken from `run`."""
        design = self.design(x) if self.names and np.isfinite(x).all() else None
        outputs = (goal or self.goal).evaluate(values, design)
        return replace(outputs, seconds=run.seconds, counted=run.counted, note=run.note)

    def equality_sides(self, outputs: Outputs) -> tuple[Indices, Array]:
        """For each entry of `history.inequalities`: the entry of its other side, and its tolerance.

        The other side is -1 for a one-sided constraint. The tolerance is finite only for an equality, and
        infinite for a band such as `2 <= sag <= 5`. `outputs` are those of any evaluation that has worked,
        since only it shows the sizes of arrays.
        """
        limits = self.goal.limits if outputs.goal else ()
        return declared_sides(limits, self.equalities, self.equality_tol, outputs)

    @cached_property
    def screened(self) -> list[Limit]:
        """The limits on variables alone that a logarithm or a catalogue keeps from being linear in x.

        Points that break one are filtered out before they are evaluated. An equality is among them only if
        it is on grids, as no continuous point would meet it by chance.
        """
        known = (limit for limit in self.own_goal.limits if set(limit.names) <= set(self.names))
        return [limit for limit in known if not limit.enforced and (limit.leeway or not limit.tolerance)]

    def allows(self, points: Array) -> Mask:
        """Whether the points lie in the space and meet the `screened` limits, and so may be evaluated."""
        allowed = super().allows(points)
        for limit in self.screened:
            columns = {name: points[allowed][:, self.names.index(name)].tolist() for name in limit.names}
            values = {name: np.array([self.value(name, x) for x in xs]) for name, xs in columns.items()}
            allowed[allowed] = (limit.excess(values).reshape(limit.width(1), allowed.sum()) <= 0).all(axis=0)
        return allowed

    def move_inside(self, scaled: Array, cell: Array) -> Array:
        """Scaled points near these that meet the `screened` limits, also once rounded to this `cell`."""
        return move_inside(self, self._linearise, scaled, cell)

    def _linearise(self, points: Array) -> tuple[Array, Array]:
        """The entries of c that the `screened` limits make at each point, and their gradients."""
        values, slopes = points.copy(), np.ones_like(points)
        for i, name in enumerate(self.names):
            if name in self.coordinates:
                values[:, i], slopes[:, i] = self.coordinates[name].tangent(points[:, i])
            elif name in self.choices and not isinstance(self.choices[name][0], str):
                values[:, i] = np.take(self.choices[name], points[:, i].round().astype(int), mode="clip")
        rows, ends = self._screened_rows
        return values @ rows.T - ends, rows * slopes[:, None]

    @cached_property
    def _screened_rows(self) -> tuple[Array, Array]:
        """A and b of A v ≤ b, for the user's values v."""
        weights = (dict(zip(limit.names, limit.weights, strict=True)) for limit in self.screened)
        rows = np.array([[each.get(name, 0.0) for name in self.names] for each in weights])
        ends = np.hstack([[each.upper + each.room, each.room - each.lower] for each in self.screened]).ravel()
        return np.vstack([rows, -rows])[np.isfinite(ends)], ends[np.isfinite(ends)]

    def nearest_valid(self, x: Array) -> Array | None:
        """Where Newton's method does not meet the screened limits, as on grids, random points are tried."""
        point = super().nearest_valid(x)
        if point is None or self.allows(point):
            return point
        scaled = self.move_inside(self.to_scaled(point[None]), np.full(self.free.size, _START_CLEARANCE))
        if self.allows(moved := self.at(self.axes.of(self.from_scaled(scaled[0])))):
            return moved
        rng, scale = np.random.default_rng(0), self.scale[self.free]
        for reach in np.geomspace(0.1, 100, 10):
            points = self.at(self.axes.of(point) + reach * scale * rng.normal(size=(_TRIES, scale.size)))
            if len(points := points[self.allows(points)]):
                return np.array(points[np.abs((points - point) / self.scale).sum(axis=1).argmin()])
        return None
