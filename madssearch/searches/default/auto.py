"""The default search, as a state machine. docs/default-search.md explains it on a page."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.engine.protocol import Restart, SearchState
from madssearch.searches import tuning
from madssearch.searches.box import Box
from madssearch.searches.default.bundle import KinkDescent
from madssearch.searches.default.forest import forest_search, is_obstructed
from madssearch.searches.default.restarts import Explorer
from madssearch.searches.ordering import order_by_quadratic
from madssearch.searches.plan import POLL, Move, Plan, resume
from madssearch.searches.trust_region.descent import Descent
from madssearch.searches.trust_region.local_search import polls_until_gain
from madssearch.searches.trust_region.recipe import Recipe
from madssearch.searches.trust_region.rough import rough_rounds
from madssearch.searches.trust_region.stopping import Patience, Stopping
from madssearch.searches.view import ScaledView

# Each mode is a method of `Machine`, and returns the event that ends it. The event names the next mode.
TRANSITIONS = {
    "start": {"no ripples known": "smooth", "ripples known": "rough"},
    "smooth": {"converged": "poll", "ripples suspected": "rough", "stalled": "kink", "creeping": "forest"},
    "kink": {"converged": "poll", "planes fail": "rough", "creeping": "forest"},
    "rough": {"converged": "poll", "in doubt": "start", "creeping": "forest"},
    "poll": {"gain": "start", "many failures": "forest", "no gain": "restart"},
    "forest": {"gain": "start", "no gain": "restart"},
    "restart": {"new start": "start"},
}

Mode = Generator[Move | None, None, str]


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
        recipe = replace(self._recipe, scouts=self.restarts and state.may_restart)
        return resume(state, lambda box: Machine(box.view, recipe, self.restarts).plan())

    def order(self, state: SearchState, points: Array) -> Indices:
        """Poll points by the latest models, those behind a separating plane last."""
        if (fit := state.memory.get("fit")) is None:
            return order_by_quadratic(state, points)
        order: Indices = fit.rank(state.problem.to_scaled(points))
        return order


class Machine:
    def __init__(
        self, view: ScaledView, recipe: Recipe, restarts: bool, explorer: Explorer | None = None
    ) -> None:
        self._view, self._recipe, self._explores = view, recipe, restarts and view.state.may_restart
        self._explorer = explorer or Explorer(view.state, avoids_losses=recipe.forests)
        first_f = float(view.history.f[view.incumbent])
        self._stopping = Stopping(view, first_f, is_hopeless=self._explorer.is_hopeless)
        self._ripples: float | None = None
        """The size of f's errors, once the outputs have proved rough."""
        self._best = view.incumbent
        """The best row at which a descent has ended."""
        self._starts = 0
        self._forest_may_help = recipe.forests

    def plan(self) -> Plan:
        mode = "start"
        while True:
            run = getattr(self, mode)()
            event = yield from self._unless_creeping(run) if "creeping" in TRANSITIONS[mode] else run
            mode = TRANSITIONS[mode][event]

    def start(self) -> Mode:
        view = self._view
        self._radius = float(np.median(view.frame)) if self._starts else 1.0
        self._starts += 1
        self._in_doubt = False
        """Ripples are only suspected, so a smooth descent has to finish what a rough one leaves."""
        self._noise = self._ripples or 0.0
        self._patience = Patience(
            self._stopping, tuning.CREEP_PROGRESS, tuning.CREEP_PATIENCE, view.incumbent
        )
        yield from ()
        return "ripples known" if self._explores and self._ripples is not None else "no ripples known"

    def smooth(self) -> Mode:
        descent = self._descent = Descent(self._view, self._recipe, self._radius, self._stopping)
        fallbacks = self._recipe.fallbacks
        may_suspect = fallbacks and self._starts == 1
        yield from descent.run(until_stalled=fallbacks, until_rippled=may_suspect)
        if may_suspect and descent.rippled:
            self._noise, self._in_doubt = descent.noise, True
            return "ripples suspected"
        stalled = fallbacks and descent.stalled
        return "stalled" if stalled and not self._stopping.is_hopeless(descent.region.extent) else "converged"

    def kink(self) -> Mode:
        descent = self._descent
        kinks = KinkDescent(descent, self._stopping)
        has_kink = yield from kinks.probe()
        if (has_kink and (yield from kinks.run())) or self._ripples is not None:
            return "converged"
        self._noise, self._ripples = descent.noise, None if has_kink else descent.noise
        return "planes fail"

    def rough(self) -> Mode:
        yield from rough_rounds(self._view, self._recipe, self._stopping, self._noise)
        return "in doubt" if self._in_doubt else "converged"

    def poll(self) -> Mode:
        view, stopping, row = self._view, self._stopping, self._view.incumbent
        if not self._explores:
            yield from polls_until_gain(view, stopping, self._recipe)
            return "gain"
        # The best point so far is the answer, so it gets a poll before it is left.
        if self._leads() and not view.state.converged:
            yield POLL
        if self._ripples is None and stopping.progressed(tuning.POLL_PROGRESS, row, view.incumbent):
            return "gain"
        if self._leads():
            self._best, stopping.rival = view.incumbent, float(view.history.f[view.incumbent])
        return "many failures" if self._forest_is_due() else "no gain"

    def forest(self) -> Mode:
        box = Box(self._view.state)
        # It stays near the best points, so after a turn in vain a restart has the next.
        self._forest_may_help = yield from forest_search(box, self._stopping)
        if box.ranking.best == self._best:
            return "no gain"
        frame = box.to_user_size(np.maximum(tuning.FOREST_RESOLUTION, box.steps))
        yield Restart(box.history.x[box.ranking.best], frame)
        return "gain"

    def restart(self) -> Mode:
        history, size = self._view.history, len(self._view.history)
        self._forest_may_help = self._recipe.forests
        if self._ripples is not None and self._starts % tuning.RETURN_EVERY == 0:
            yield Restart(history.x[self._best])
        else:
            # The wide regions of a rough descent have covered the neighbourhood already.
            yield from self._explorer.step(look_near=self._ripples is None)
            if len(history) == size:
                yield POLL
        return "new start"

    def _unless_creeping(self, descent: Mode) -> Mode:
        while True:
            try:
                yield next(descent)
            except StopIteration as end:
                return str(end.value)
            if self._patience.is_over(self._view.incumbent) and self._leads() and self._forest_is_due():
                return "creeping"

    def _leads(self) -> bool:
        history, row = self._view.history, self._view.incumbent
        return bool(history.maxcv[row] == 0 and history.f[row] < self._stopping.rival)

    def _forest_is_due(self) -> bool:
        return self._explores and self._forest_may_help and is_obstructed(self._view)
