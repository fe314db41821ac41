"""The default search. docs/default-search.md explains it on a page."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.core.protocol import Restart, SearchState
from madssearch.searches.box import Box
from madssearch.searches.default.forest import is_obstructed, restart_at_best, scout
from madssearch.searches.default.kinks import KinkDescent
from madssearch.searches.default.restarts import Explorer
from madssearch.searches.ordering import order_by_quadratic
from madssearch.searches.plan import POLL, Move, Plan, resume
from madssearch.searches.trust_region.descent import Descent, Stopping, poll_gained, polls_until_gain
from madssearch.searches.trust_region.fit import Recipe
from madssearch.searches.trust_region.rough import rough_rounds
from madssearch.searches.view import ScaledView

# After a stall, the cutting planes start at this share of the last radius at which the models were right.
_REOPENED = 0.3
# Among rough outputs the best point is never quite a minimum, so one restart in this many goes back to it.
_RETURN_EVERY = 3
# A descent is stuck if this many (n + 1) evaluations have added less than this share to its gain.
_CREEPING_FOR, _CREEP = 8, 1e-3


@dataclass(frozen=True)
class AutoSearch:
    """Model steps in a trust region, with ways past kinks, noise and failed evaluations.

    With `restarts`, the budget that is left after convergence goes into looking for a better optimum.
    """

    restarts: bool = True
    name: ClassVar[str] = "auto"
    _recipe: ClassVar[Recipe] = Recipe()

    def __post_init__(self) -> None:
        if self.restarts not in (True, False):
            raise ValueError(f"restarts must be True or False, not {self.restarts!r}")

    def __call__(self, state: SearchState) -> Iterator[Move]:
        return resume(state, lambda box: _Course(box.view, self._recipe, self.restarts).plan())

    def order(self, state: SearchState, points: Array) -> Indices:
        """Poll points by the latest models, those behind a fence last."""
        descent: Descent | None = state.memory.get("descent")
        if descent is None or descent.fit is None:
            return order_by_quadratic(state, points)
        return descent.fit.rank(descent.region.view.problem.to_scaled(points))


class _Course:
    """One run of the default search: descend, poll, move on, and again."""

    def __init__(self, view: ScaledView, recipe: Recipe, restarts: bool) -> None:
        self._view, self._recipe, self._explores = view, recipe, restarts and view.budgeted
        self._explorer = Explorer(view.state, avoids_losses=recipe.scout)
        first_f = float(view.history.f[view.incumbent])
        self._stopping = Stopping(view, first_f, is_hopeless=self._explorer.is_hopeless)
        self._noise: float | None = None
        """The size of f's errors, once the outputs have proved rough."""
        self._best = view.incumbent
        self._moves = 0
        self._may_scout = recipe.scout

    def plan(self) -> Plan:
        view, history, stopping = self._view, self._view.history, self._stopping
        radius = 1.0
        while True:
            if (yield from self._scouting_when_stuck(self._descend_twice(radius))):
                radius = float(np.median(view.frame))
                continue
            row = view.incumbent
            if not self._explores:
                yield from polls_until_gain(view, stopping, self._recipe)
            elif history.maxcv[row] == 0 and history.f[row] < stopping.rival and not view.state.converged:
                # The best point so far is the answer, so it gets a poll before it is left.
                yield POLL
            if self._explores and (self._noise is not None or not poll_gained(view, stopping, row)):
                yield from self._move_on()
            radius = float(np.median(view.frame))

    def _scouting_when_stuck(self, descent: Plan) -> Generator[Move | None, None, bool]:
        """Follow a descent, which can creep along a boundary for ever. True if the scout found better."""
        view, history = self._view, self._view.history
        record, since = history.f[view.incumbent], len(history)
        for move in descent:
            yield move
            f = history.f[view.incumbent]
            if abs(record - f) > _CREEP * abs(self._stopping.first_f - f):
                record, since = f, len(history)
            elif len(history) - since > _CREEPING_FOR * (view.n + 1):
                since = len(history)
                if f < self._stopping.rival and (box := self._box_to_scout()) is not None:
                    self._may_scout = yield from scout(box, self._stopping.first_f)
                    if self._may_scout:
                        yield restart_at_best(box)
                        return True
        return False

    def _box_to_scout(self) -> Box | None:
        box = Box(self._view.state) if self._explores and self._may_scout else None
        return box if box is not None and is_obstructed(box) else None

    def _descend_twice(self, radius: float) -> Plan:
        if (again := (yield from self._descend(radius, first_try=True))) is not None:
            yield from self._descend(again, first_try=False)

    def _descend(self, radius: float, *, first_try: bool) -> Generator[Move | None, None, float | None]:
        """Smooth models first. If they stall, cutting planes for a kink, and wide regions for worse.

        Returns the radius at which to try smooth models again, if the stall was a false alarm.
        """
        view, stopping = self._view, self._stopping
        if self._noise is None or not self._explores:
            descent = Descent(view, self._recipe, radius, stopping)
            self._order_by(descent)
            yield from descent.run(until_stalled=self._recipe.fallbacks)
            if not (self._recipe.fallbacks and descent.stalled) or stopping.is_hopeless(
                descent.region.extent
            ):
                return None
            assert descent.fit is not None
            self._order_by(None)
            kinks = KinkDescent(
                descent.fit, _REOPENED * descent.proven_radius, stopping, may_hand_back=first_try
            )
            has_kink = yield from kinks.probe()
            if (has_kink and (yield from kinks.run())) or self._noise is not None:
                return kinks.smooth_radius
            noise = float(np.median(descent.errors))
            self._noise = None if has_kink else noise
        else:
            noise = self._noise
        yield from rough_rounds(view, self._recipe, stopping, noise, self._order_by)
        return None

    def _move_on(self) -> Plan:
        view, history, size = self._view, self._view.history, len(self._view.history)
        if history.maxcv[view.incumbent] == 0 and history.f[view.incumbent] < self._stopping.rival:
            self._best, self._stopping.rival = view.incumbent, float(history.f[view.incumbent])
        if (box := self._box_to_scout()) is not None:
            # The scout stays near the best points, so after a turn in vain the explorer has one.
            self._may_scout = yield from scout(box, self._stopping.first_f)
            if box.best != self._best:
                yield restart_at_best(box)
                return
        self._may_scout = self._recipe.scout
        self._moves += 1
        if self._noise is not None and self._moves % _RETURN_EVERY == 0:
            yield Restart(history.x[self._best])
            return
        # The wide regions of a rough descent have covered the neighbourhood already.
        yield from self._explorer.step(look_near=self._noise is None)
        if len(history) == size:
            yield POLL

    def _order_by(self, descent: Descent | None) -> None:
        self._view.state.memory["descent"] = descent
