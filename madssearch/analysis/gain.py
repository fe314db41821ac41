"""What is left to gain near a design."""

import contextlib

import numpy as np

from madssearch.analysis.kkt_fits import BREAKDOWNS, fit_around
from madssearch.engine.result import GainLeft
from madssearch.problem.problem import Problem
from madssearch.records.history import History

# The models speak for an optimum within this many units.
_TRUSTED = 0.3
# A curvature that is overrated hides a gain.
_SAFETY = 2.0
# Multipliers this many times their scale mark a cusp, where progress is slow although outputs are smooth.
_CUSP = 100.0


def gain_left(problem: Problem, history: History, best: int) -> GainLeft:
    """For a feasible design, with the grid variables held."""
    gains, most, smooth, at_cusp = [], np.inf, [], False
    with contextlib.suppress(*BREAKDOWNS):
        seen = fit_around(problem, history, best)
        for index, found in enumerate(seen.estimates):
            if found is None:
                smooth.append(False)
                continue
            used = seen.used(index)
            smooth.append(all(e.analytic for e in used))
            at_cusp |= bool((found.multipliers > _CUSP * found.scales).any())
            gains.append(found.least_gain)
            # A spline, whose curvature is unknown, takes a kink for the bottom of a bowl.
            if found.distance <= _TRUSTED and all(np.isfinite(e.curvature_error).all() for e in used):
                most = min(most, _SAFETY * found.most_gain)
    least, is_smooth = max(gains, default=0.0), at_cusp or (bool(smooth) and all(smooth))
    return GainLeft(least, max(least, most), is_smooth, min(gains, default=0.0))
