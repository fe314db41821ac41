"""How each limit stands at one design. It needs only a goal and evaluations, so a journal can tell it too."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from madssearch.core.goal import Goal, Limit
from madssearch.core.outputs import Values

# A limit is active within this share of its number, of its band, or of its early spread, whichever is least.
_ACTIVE_SHARE = 1e-3
# Later evaluations crowd around the best, and say little of an output's scale.
EARLY_EVALUATIONS = 20


def describe_limits(goal: Goal, at: Values, early: Sequence[Values]) -> dict[str, dict[str, Any]]:
    """By label. `at` has the variables and outputs of the design; `early`, those of the first successes."""
    return {limit.label: _describe(limit, at, early) for limit in goal.limits}


def _describe(limit: Limit, at: Values, early: Sequence[Values]) -> dict[str, Any]:
    """Of a vector, the entry with the least slack."""
    totals = limit.total(at)
    lowers, uppers = np.broadcast_to(limit.lower, totals.shape), np.broadcast_to(limit.upper, totals.shape)
    with np.errstate(invalid="ignore"):
        slacks = np.where(np.isfinite([lowers, uppers]), [totals - lowers, uppers - totals], np.inf)
    if not slacks.size:
        return {"value": np.nan, "slack": np.inf, "active": False, "price": 0.0}
    side, entry = np.unravel_index(slacks.argmin(), slacks.shape)
    lower, upper, slack = float(lowers[entry]), float(uppers[entry]), float(slacks[side, entry])
    if lower < upper and slack < 0 and (limit.enforced or slack >= -limit.leeway):
        slack = 0.0
    end = abs(upper if side else lower)
    seen = np.concatenate([totals, *(limit.total(values) for values in early)])
    spread = np.ptp(seen[np.isfinite(seen)]) if np.isfinite(seen).any() else 0.0
    active = bool(lower == upper or slack <= _ACTIVE_SHARE * min(end or np.inf, upper - lower, spread))
    described = {"value": float(totals[entry]), "slack": slack, "active": active}
    if -np.inf < lower < upper < np.inf:
        return {**described, "price": None if active else 0.0, "side": "upper" if side else "lower"}
    return {**described, "price": None if active else 0.0}
