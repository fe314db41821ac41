"""What is left to gain near a design."""

import contextlib

import numpy as np

from madssearch.analysis.constraints import Constraints
from madssearch.analysis.neighbourhood import Neighbourhood
from madssearch.core.history import History
from madssearch.core.problem import Problem

# The models speak for an optimum within this many units.
_TRUSTED = 0.3
# A curvature that is overrated hides a gain, and the fits put no error on theirs.
_SAFETY = 2.0


def gain_left(problem: Problem, history: History, best: int) -> tuple[float, float]:
    """The least and the most by which a feasible design's f may yet fall, with the grid variables held."""
    least, most = 0.0, np.inf
    with contextlib.suppress(np.linalg.LinAlgError):
        around = Neighbourhood(problem, history, best)
        constraints = Constraints(around)
        for found in filter(None, map(constraints.balance, around.expansions())):
            least = max(least, found.least_gain)
            most = min(most, _SAFETY * found.most_gain if found.remoteness <= _TRUSTED else np.inf)
    return least, max(least, most)
