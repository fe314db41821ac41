"""The step that the ensemble and kriging searches share: trial points in a trust region, and repairs."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from madssearch.core.arrays import Array
from madssearch.core.protocol import Resize, SearchState
from madssearch.searches.checks import check_choice
from madssearch.searches.uncertainty.neighbourhood import Fitter, Neighbourhood
from madssearch.searches.view import ScaledView
from madssearch.subproblems.formulations import FORMULATIONS, Formulation
from madssearch.subproblems.solver import Effort

# A failed poll costs 2n evaluations, so the models get this many trials, each on a refit, before it.
_TRIALS = 3
# A missed point is repaired again only while each repair cuts its violation to this share.
_MOST_REPAIRS, _REPAIR_PROGRESS = 3, 0.3
# The radius doubles after a success at its edge. It never falls faster than this, as one short step
# along a kink says little about the next.
_GROWTH, _SHRINKAGE = 2.0, 0.5
# The points of a batch come from different radii, so that they try different things.
_BATCH_RADII = (1.0, 0.4, 2.0, 0.15)


@dataclass
class _Trust:
    radius: float = 0.0
    earned: bool = False
    """Whether the last point succeeded."""
    explore: bool = True
    """Whether the next trial is the formulation's. After one that fails, the prediction alone has a turn."""


def surrogate_step(
    state: SearchState, fit: Fitter, formulation: Formulation, effort: Effort
) -> Iterator[Array | Resize]:
    """Propose batches until one succeeds or the trials run out. The frame follows the trust radius."""
    view = ScaledView.of(state)
    trust: _Trust = state.memory.setdefault("trust", _Trust())
    if not trust.earned:
        continuous = view.granularity == 0
        frame = float((view.frame[continuous] if continuous.any() else view.frame).max())
        trust.radius = max(trust.radius, _SHRINKAGE * frame) if trust.radius else frame
    trust.earned = False
    # Until a point is feasible there is no f_min, and so no improvement to expect.
    may_explore = formulation.uses_uncertainty and view.history.maxcv[view.incumbent] == 0
    radius, trials, misses, exploring = trust.radius, 0, list[int](), False
    while trials < _TRIALS and (nearby := Neighbourhood.fitted(view, fit, radius, misses[-1:])):
        if not misses:
            exploring, trust.explore = may_explore and trust.explore and trials == 0, True
        batch = _batch(nearby, formulation if exploring else None, effort, radius, misses[-1:])
        if len(batch) == 0:
            break
        length = float(np.abs(batch[0] - view.x).max())
        # A success closes this generator, so its consequences are set beforehand.
        trust.radius, trust.earned = max(_GROWTH * length, _SHRINKAGE * radius), True
        yield Resize(view.to_user_size(trust.radius))
        yield view.to_user(batch)
        row = state.outcomes[0].row
        if row is not None and _worth_repairing(view, row, misses):
            misses.append(row)
            trust.explore = not exploring
        else:
            trials, misses = trials + 1, []
            # Neither a gamble that lost nor a point that is still running shows the radius too large.
            if row is not None and not exploring:
                radius = _SHRINKAGE * float(np.clip(length, _SHRINKAGE * radius, radius))
        trust.radius, trust.earned = radius, False
    if trials:
        yield Resize(view.to_user_size(radius))


def _batch(
    nearby: Neighbourhood, formulation: Formulation | None, effort: Effort, radius: float, missed: list[int]
) -> Array:
    """A batch of new points, apart from each other and from those that are running."""
    view = nearby.view
    taken = view.pending
    running = len(taken)
    for slot in range(view.state.batch_size):
        point = nearby.repair(missed[0], radius) if missed and slot == 0 else None
        if point is None:
            share = _BATCH_RADII[(running + slot) % len(_BATCH_RADII)]
            point = nearby.propose(formulation, effort, share * radius, taken)
        if point is not None:
            taken = np.concatenate([taken, point[None]])
    return taken[running:]


def _worth_repairing(view: ScaledView, row: int, misses: list[int]) -> bool:
    """Whether only its constraints keep this point from replacing a feasible incumbent."""
    f, maxcv = view.history.f, view.history.maxcv
    if len(misses) == _MOST_REPAIRS or maxcv[view.incumbent] > 0 or not f[row] < f[view.incumbent]:
        return False
    if not misses:
        return bool(maxcv[row] > 0)
    now, before = view.violation(view.history.c[[row, misses[-1]]])
    return bool(now < _REPAIR_PROGRESS**2 * before)


def check_formulation(formulation: object, lam: object) -> None:
    check_choice("formulation", formulation, FORMULATIONS)
    if not (isinstance(lam, numbers.Real) and 0 <= float(lam) < math.inf):
        raise ValueError(f"lam must be a finite number from 0, not {lam!r}")
