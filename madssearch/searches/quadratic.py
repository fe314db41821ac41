"""The quadratic search."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from madssearch.core.protocol import SearchState
from madssearch.searches.plan import Move, Plan, resume
from madssearch.searches.trust_region.descent import Descent, Stopping, polls_until_gain
from madssearch.searches.trust_region.fit import Recipe
from madssearch.searches.trust_region.rough import rough_rounds
from madssearch.searches.view import ScaledView

_RECIPE = Recipe(model_choice=False, logarithms=False, fences=False)


@dataclass(frozen=True)
class QuadraticSearch:
    """Minimises quadratic models of f and of each constraint in a trust region.

    The models come from the nearby points: by least Frobenius norm while those are few, by regression
    once they are many. Each step keeps enough margin to stay predicted feasible on the mesh.
    """

    name: ClassVar[str] = "quadratic"

    def __call__(self, state: SearchState) -> Iterator[Move]:
        return resume(state, lambda box: self._plan(box.view))

    def _plan(self, view: ScaledView) -> Plan:
        stopping = Stopping(view, float(view.history.f[view.incumbent]))
        radius, reopened = 1.0, False
        while True:
            descent = Descent(view, _RECIPE, radius, stopping)
            yield from descent.run(until_stalled=not reopened)
            if descent.stalled and not reopened:
                # Noise would collapse the frame and end the run, where regression over a wide region gains.
                reopened = True
                yield from rough_rounds(view, _RECIPE, stopping, float(np.median(descent.errors)))
            else:
                yield from polls_until_gain(view, stopping, _RECIPE)
            radius = float(np.median(view.frame))
