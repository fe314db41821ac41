"""A problem in the user's words, checked, and put in the terms of `minimize`."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from madssearch.core.errors import unknown_name
from madssearch.core.goal import Goal, Limit, Objective
from madssearch.evaluation.meaning import Meaning
from madssearch.frontends.named.limit_text import read_limit
from madssearch.frontends.named.variables import Variables, is_number

EQUALITY_TOL = 1e-6


@dataclass(frozen=True, eq=False)
class NamedProblem:
    variables: Variables
    goal: Goal
    fingerprints: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def meaning(self) -> Meaning:
        return replace(self.variables.meaning, own=self.goal, fingerprints=self.fingerprints)

    @property
    def needed(self) -> list[str]:
        """The outputs that the objective and the limits name."""
        return [name for name in dict.fromkeys(self.goal.names) if name not in self.variables]

    def arguments(self) -> dict[str, Any]:
        """Those of `minimize` that say where points may lie."""
        axes, enforced = self.variables.values(), [limit for limit in self.goal.limits if limit.enforced]
        return {
            "bounds": [axis.bounds for axis in axes],
            "granularity": [axis.granularity for axis in axes],
            "constraints": [self._linear(limit) for limit in enforced],
            "equality_tol": min((lim.tolerance for lim in enforced if lim.tolerance), default=EQUALITY_TOL),
        }

    def entries(self, labels: Any, option: str) -> list[int]:
        """The entries of c that these limits make."""
        places, count = {}, 0
        for limit in self.goal.limits:
            places[limit.label] = range(count, count := count + limit.width(1))
        wanted = [labels] if isinstance(labels, str) or not np.iterable(labels) else list(labels)
        for label in (label for label in wanted if label not in places):
            raise ValueError(f"{option}: {unknown_name('limit', str(label), places)}")
        return [index for label in wanted for index in places[label]]

    def _linear(self, limit: Limit) -> LinearConstraint:
        row, constant = dict.fromkeys(self.variables, 0.0), 0.0
        for name, weight in zip(limit.names, limit.weights, strict=True):
            offset, slope = self.variables[name].line or (math.nan, math.nan)
            row[name], constant = weight * slope, constant + weight * offset
        return LinearConstraint([list(row.values())], limit.lower[0] - constant, limit.upper[0] - constant)


def read_named_problem(
    variables: Any, minimize: Any, maximize: Any, subject_to: Any, equality_tol: Any = EQUALITY_TOL
) -> NamedProblem:
    known = Variables.read(variables)
    goal = Goal(_read_objectives(minimize, maximize), _read_limits(subject_to, known, equality_tol))
    for name in (name for name in goal.names if name in known and known[name].is_label):
        raise ValueError(f"{name} is a label, so it cannot be an objective or stand in a limit")
    return NamedProblem(known, goal)


def _read_objectives(minimize: Any, maximize: Any) -> tuple[Objective, ...]:
    objectives = []
    for option, given in (("minimize", minimize), ("maximize", maximize)):
        for name in [] if given is None else given if isinstance(given, list | tuple) else [given]:
            if not isinstance(name, str) or not name.strip():
                raise ValueError(f"{option} must be the name of an output, not {name!r:.200}")
            objectives.append(Objective(re.sub(r"^`(.*)`$", r"\1", name.strip()), option == "maximize"))
    if not objectives:
        raise ValueError("name an output in minimize or in maximize")
    if len(objectives) > 1:
        raise ValueError(
            f"there are several objectives ({', '.join(objective.name for objective in objectives)}), "
            "and a run takes one. Put limits on the others"
        )
    return tuple(objectives)


def _read_limits(given: Any, variables: Variables, equality_tol: Any) -> tuple[Limit, ...]:
    if not isinstance(given, Mapping):
        texts = (
            [] if given is None else [given] if isinstance(given, str) or not np.iterable(given) else given
        )
        given = {str(text): text for text in texts}
    tolerances = equality_tol if isinstance(equality_tol, Mapping) else dict.fromkeys(given, equality_tol)
    for label, tolerance in tolerances.items():
        if label not in given:
            raise ValueError(f"equality_tol: {unknown_name('limit', str(label), map(str, given))}")
        if not is_number(tolerance) or not 0 < tolerance < math.inf:
            raise ValueError(f"equality_tol must be a positive number, or one by limit, not {tolerance!r}")
    limits = []
    for label, text in given.items():
        if not isinstance(label, str) or not label:
            raise ValueError(f"the name of a limit must be text, not {label!r}")
        limit = read_limit(text)
        tolerance = float(tolerances.get(label, EQUALITY_TOL)) if limit.lower == limit.upper else 0.0
        is_linear = all(name in variables and variables[name].line for name in limit.names)
        limits.append(replace(limit, label=label, tolerance=tolerance, enforced=is_linear))
    return tuple(limits)
