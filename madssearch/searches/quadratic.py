"""The quadratic search."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from madssearch.searches.phases import Move, Plan, resume
from madssearch.searches.trust import Descent, Stopping, polls_until_gain
from madssearch.searches.trust_fit import Recipe
from madssearch.searches.view import ScaledView
from madssearch.state import SearchState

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
        radius = 1.0
        while True:
            yield from Descent(view, _RECIPE, radius, stopping).run()
            yield from polls_until_gain(view, stopping, _RECIPE)
            radius = float(np.median(view.frame))
