"""What is left to gain near a design."""

import contextlib

import numpy as np

from madssearch.analysis.kkt_fits import BREAKDOWNS, survey
from madssearch.engine.result import GainLeft
from madssearch.problem.problem import Problem
from madssearch.records.history import History

# The models speak for an optimum within this many units.
_TRUSTED = 0.3
# A curvature that is overrated hides a gain.
_SAFETY = 2.0
# Constraints that pull this many times as hard as f form a cusp. A run creeps there, but not for roughness.
_CUSP = 100.0


def gain_left(problem: Problem, history: History, best: int) -> GainLeft:
    """For a feasible design, with the grid variables held."""
    least, most, smooth, at_cusp = 0.0, np.inf, [], False
    with contextlib.suppress(*BREAKDOWNS):
        seen = survey(problem, history, best)
        for index, found in enumerate(seen.balances):
            if found is None:
                smooth.append(False)
                continue
            used = seen.used(index)
            smooth.append(all(e.analytic for e in used))
            at_cusp |= bool((found.multipliers > _CUSP * found.scales).any())
            least = max(least, found.least_gain)
            # A spline, whose curvature is unknown, takes a kink for the bottom of a bowl.
            if found.remoteness <= _TRUSTED and all(np.isfinite(e.curvature_error).all() for e in used):
                most = min(most, _SAFETY * found.most_gain)
    return GainLeft(least, max(least, most), at_cusp or (bool(smooth) and all(smooth)))
