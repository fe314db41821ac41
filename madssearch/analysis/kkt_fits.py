"""Local models around a design at several spacings, each with its KKT estimate."""

from dataclasses import dataclass

import numpy as np

from madssearch.analysis.constraints import Constraints
from madssearch.analysis.neighbourhood import Neighbourhood
from madssearch.analysis.optimality import KKTEstimate
from madssearch.core.arrays import Mask
from madssearch.models.local.reml import Expansion
from madssearch.problem.problem import Problem
from madssearch.records.history import History, outputs_at

# The optimum must be within this many units for the design's multipliers to be taken for its own.
CONVERGED = 0.1
# A variable this far below its first step may have a scale of its own, or just be on its way to 0.
_SMALL = 0.1
# It has such a scale if, at that scale, it makes this share of the gradient of f or of an active constraint.
_RELEVANT = 0.01
BREAKDOWNS = (ValueError, RuntimeError)
"""What SciPy raises for a singular, infinite or cycling problem. None may cost the result of a run."""


@dataclass(frozen=True, eq=False)
class KKTFits:
    around: Neighbourhood
    constraints: Constraints
    fits: list[list[Expansion]]
    estimates: list[KKTEstimate | None]
    """One for each fit."""

    def used(self, index: int) -> list[Expansion]:
        """Of one fit, f and the constraints that are near."""
        found = self.estimates[index]
        near: list[bool] = [] if found is None else found.near.tolist()
        return [e for e, is_used in zip(self.fits[index], [True, *near], strict=False) if is_used]

    @property
    def converged(self) -> list[int]:
        """The fits that place a KKT point at the design."""
        return [i for i, found in enumerate(self.estimates) if found and found.distance <= CONVERGED]


def fit_around(problem: Problem, history: History, best: int) -> KKTFits:
    """Bounds such as (0, 10) do not tell whether 1e-4 has its own scale or is nearly 0. Both are tried."""
    x, is_positive = history.x[best], problem.lower > 0
    first = _fit_around(problem, history, best, is_positive)
    small = (problem.lower == 0) & (x > 0) & (x < _SMALL * problem.scale) & (problem.granularity == 0)
    if not small.any():
        return first
    second = _fit_around(problem, history, best, is_positive | small)
    for index in second.converged:
        slopes = np.abs([e.gradient for e in second.used(index)])
        relevant = (slopes > _RELEVANT * np.linalg.norm(slopes, axis=1, keepdims=True)).any(axis=0)
        if relevant[small[second.around.free]].all():
            return second
    return first


def _fit_around(problem: Problem, history: History, best: int, relative: Mask) -> KKTFits:
    around = Neighbourhood(problem, history, best, relative)
    constraints, fits = Constraints(around, outputs_at(history, best)), list(around.expansions())
    return KKTFits(around, constraints, fits, [constraints.kkt_estimate(fit) for fit in fits])
