"""The default search. docs/default-search.md explains it on a page."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from madssearch.arrays import Array, Indices
from madssearch.searches.explore import Explorer
from madssearch.searches.kinks import KinkDescent
from madssearch.searches.ordering import order_by_quadratic
from madssearch.searches.phases import POLL, Move, Plan, resume
from madssearch.searches.trust import Descent, Stopping, poll_gained, polls_until_gain
from madssearch.searches.trust_fit import Recipe
from madssearch.searches.trust_rough import rough_rounds
from madssearch.searches.view import ScaledView
from madssearch.state import SearchState

# After a stall, the cutting planes start at this share of the last radius at which the models were right.
_REOPENED = 0.3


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
        return resume(state, lambda box: self._plan(box.view))

    def order(self, state: SearchState, points: Array) -> Indices:
        """Poll points by the latest models, those behind a fence last."""
        descent: Descent | None = state.memory.get("descent")
        if descent is None or descent.fit is None:
            return order_by_quadratic(state, points)
        return descent.fit.rank(descent.region.view.problem.to_scaled(points))

    def _plan(self, view: ScaledView) -> Plan:
        history, explorer = view.history, Explorer(view.state)
        stopping = Stopping(view, float(history.f[view.incumbent]), is_hopeless=explorer.is_hopeless)
        radius = 1.0
        while True:
            yield from self._descend(view, radius, stopping)
            row = view.incumbent
            if not (self.restarts and view.budgeted):
                yield from polls_until_gain(view, stopping, self._recipe)
            elif history.maxcv[row] == 0 and history.f[row] <= stopping.rival and not view.state.converged:
                # The best point so far is the answer, so it gets a poll before it is left.
                yield POLL
            if not poll_gained(view, stopping, row):
                yield from self._move_on(view, explorer, stopping)
            radius = float(np.median(view.frame))

    def _descend(self, view: ScaledView, radius: float, stopping: Stopping) -> Plan:
        """Smooth models first. If they stall, cutting planes for a kink, and wide regions for worse."""

        def watch(descent: Descent | None) -> None:
            view.state.memory["descent"] = descent

        descent = Descent(view, self._recipe, radius, stopping)
        watch(descent)
        yield from descent.run(until_stalled=self._recipe.fallbacks)
        if not (self._recipe.fallbacks and descent.stalled) or stopping.is_hopeless(descent.region.extent):
            return
        assert descent.fit is not None
        watch(None)
        kinks = KinkDescent(descent.fit, _REOPENED * descent.proven_radius, stopping)
        if not ((yield from kinks.probe()) and (yield from kinks.run())):
            yield from rough_rounds(view, self._recipe, stopping, float(np.median(descent.errors)), watch)

    def _move_on(self, view: ScaledView, explorer: Explorer, stopping: Stopping) -> Plan:
        history, size = view.history, len(view.history)
        if history.maxcv[view.incumbent] == 0:
            stopping.rival = min(stopping.rival, float(history.f[view.incumbent]))
        yield from explorer.step()
        if len(history) == size:
            yield POLL
