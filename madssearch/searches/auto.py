"""The default search."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from madssearch.searches.box import Box
from madssearch.searches.explore import Explorer
from madssearch.searches.kinks import KinkDescent
from madssearch.searches.phases import POLL, Move, Plan, resume
from madssearch.searches.trust import Descent
from madssearch.searches.trust_fit import Recipe
from madssearch.state import Resize, SearchState
from madssearch.tune import T


@dataclass(frozen=True)
class AutoSearch:
    restarts: bool = True
    name: ClassVar[str] = "auto"

    def __call__(self, state: SearchState) -> Iterator[Move]:
        return resume(state, self._plan)

    def _plan(self, box: Box) -> Plan:
        view, history = box.view, box.history
        explorer = Explorer(box.state)
        radius, rival = 1.0, np.inf
        first_f = history.f[view.incumbent]

        def negligible(gain, f):
            return gain <= max(T("ftol", 1e-9) * abs(first_f - f), T("rival", 0.01) * (f - rival))

        def hopeless(descent):
            return T("hopeless", 1) and explorer.is_hopeless(descent.region.extent)

        while True:
            descent = Descent(view, Recipe(), radius, negligible, hopeless)
            yield from descent.run()
            if descent.stalled and not hopeless(descent) and T("bundle", 1):
                if T("debug", 0):
                    print("stalled")
                clean = yield from KinkDescent(
                    descent.region, descent.centre, descent._proven * T("breach", 0.3), negligible
                ).run()
                if not clean:
                    if T("debug", 0):
                        print("noisy")
                    noise = float(np.median(descent.errors[-5:]))
                    descent = Descent(
                        view, Recipe(), descent._proven * T("nreach", 0.3), negligible, hopeless, noise
                    )
                    best, since = view.incumbent, len(history)
                    for move in descent.run(False):
                        yield move
                        if view.incumbent != best and history.f[best] - history.f[view.incumbent] > noise:
                            best, since = view.incumbent, len(history)
                        if len(history) - since > T("npat", 10) * (view.n + 1):
                            break
            row = view.incumbent
            leads = history.f[row] <= rival and history.maxcv[row] == 0
            if T("debug", 0):
                print("end", len(history), history.f[row], history.maxcv[row])
            explore = self.restarts and view.budgeted
            while leads or not explore:
                yield POLL
                if explore or (
                    view.incumbent != row
                    and not negligible(history.f[row] - history.f[view.incumbent], history.f[row])
                ):
                    break
                yield Resize(0.0)
            if (
                view.incumbent != row
                and not negligible(
                    T("pollgain", 1e-3) * (history.f[row] - history.f[view.incumbent]), history.f[row]
                )
            ) or not explore:
                radius = max(float(view.frame.min()), 1e-7)
                continue
            if history.maxcv[view.incumbent] == 0:
                rival = min(rival, history.f[view.incumbent])
            size = len(history)
            yield from explorer.step()
            if len(history) == size:
                yield POLL
            radius = float(np.median(view.frame))
