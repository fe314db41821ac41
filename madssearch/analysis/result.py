"""A result with `multipliers`. They take a few fits, so a run in progress works them out only on demand."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from madssearch.analysis.limits import EARLY_EVALUATIONS, describe_limits
from madssearch.analysis.means import mean_outputs
from madssearch.analysis.sensitivities import Sensitivities, estimate_sensitivities
from madssearch.core.arrays import Array
from madssearch.engine.result import Status
from madssearch.problem.goal import Goal
from madssearch.problem.outputs import Outputs, Values
from madssearch.problem.problem import Problem
from madssearch.records.history import History, outputs_of


@dataclass(frozen=True, eq=False)
class Design:
    """The point that a result reports, among the evaluations of its run."""

    problem: Problem
    history: History
    x: Array
    means: Array | None = None
    """In a noisy run, the estimates of f and c."""
    noisy_prices: Array | None = None
    """And the multipliers of the inequalities, which no single draws can tell."""

    @cached_property
    def row(self) -> int | None:
        """None if no evaluation has worked."""
        rows = np.flatnonzero(~self.history.failed & (self.history.x == self.x).all(axis=1))
        return int(rows[-1]) if rows.size else None

    @cached_property
    def prices(self) -> Sensitivities:
        # A design on a front is the optimum of no one objective, so its limits have no price.
        if self.means is None and self.history.objectives.shape[1] == 1:
            return estimate_sensitivities(self.problem, self.history, self.row)
        unknown = estimate_sensitivities(self.problem, self.history, None)
        return unknown if self.noisy_prices is None else replace(unknown, constraints=self.noisy_prices)

    @cached_property
    def outputs(self) -> Outputs:
        """All that the simulation said there; in a noisy run, the means."""
        assert self.row is not None
        if self.means is None:
            return outputs_of(self.history)[self.row]
        return mean_outputs(self.history, self.row, self.means, self.problem.granularity > 0)

    def multipliers(self) -> Array:
        """One for each entry of c. An equality has two inequalities, of which one at most has a price."""
        m = 0 if self.row is None else self.history.c.shape[1]
        multipliers = self.prices.constraints[:m].copy()
        if m and (mirrored := self.prices.constraints[m:]).size == len(self.problem.equalities):
            multipliers[list(self.problem.equalities)] += mirrored
        return multipliers


def limits_at(design: Design, goal: Goal, variables: Callable[[Array], Values]) -> dict[str, dict[str, Any]]:
    """The `limits` of a result or a report. `variables` gives the values of a point by name."""
    if design.row is None:
        return {}
    history, outputs = design.history, outputs_of(design.history)
    rows = np.flatnonzero(~history.failed)[:EARLY_EVALUATIONS]
    at = {**design.outputs.values, **variables(design.x)}
    early = [{**outputs[row].values, **variables(history.x[row])} for row in rows]
    prices = design.prices
    return describe_limits(
        goal, at, early, prices.constraints, prices.linear, random=design.means is not None
    )


class Result(OptimizeResult):  # type: ignore[misc]
    """Its deferred entries appear when they are first asked for."""

    def __init__(self, *entries: Any, **more: Any) -> None:
        super().__init__(*entries, **more)
        # An attribute would be an entry of the result.
        self.__dict__.update(vars(entries[0]) if entries and isinstance(entries[0], Result) else {})
        self.__dict__["_deferred"] = dict(vars(self).get("_deferred", {}))

    def __missing__(self, name: str) -> Any:
        self[name] = vars(self).get("_deferred", {})[name]()
        return self[name]

    def __contains__(self, name: object) -> bool:
        return bool(super().__contains__(name)) or name in vars(self).get("_deferred", {})

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


def with_multipliers(result: OptimizeResult, problem: Problem, noisy_prices: Array | None = None) -> Result:
    means = np.append(result.fun, result.constr) if "fun_se" in result else None
    priced, design = (
        Result(result),
        Design(replace(problem, functions={}), result.history, np.array(result.x), means, noisy_prices),
    )
    priced.__dict__["_design"] = design
    defer(priced, "multipliers", design.multipliers)
    return priced


def with_knee(front: OptimizeResult, problem: Problem, x: Array) -> Result:
    """The result of a run with several objectives. Its design is `x`, the knee if there is one."""
    result = Result(front)
    result.__dict__["_design"] = Design(replace(problem, functions={}), front.history, x)
    return result


def at_knee(front: Result) -> Result:
    """As `minimize` would describe that design, but `fun` has every objective, and no price is known."""
    design, result = design_of(front), Result(front)
    history, row = design.history, design.row
    result.x, result.message = np.array(design.x), re.sub(r"history\.x\[\d+\]", "x", front.message)
    result.fun = (
        np.full(history.objectives.shape[1], np.nan) if row is None else history.objectives[row].copy()
    )
    result.constr = np.empty(0) if row is None else history.c[row].copy()
    return result


def design_of(result: Result) -> Design:
    design: Design = vars(result)["_design"]
    return design


def defer(result: Result, name: str, compute: Callable[[], Any]) -> None:
    """`compute` must pickle. The result of a run that has ended gets the entry at once."""
    if result.status in (Status.RUNNING, Status.INTERRUPTED):
        vars(result)["_deferred"][name] = compute
    else:
        result[name] = compute()
