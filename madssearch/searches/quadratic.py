"""The quadratic search."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from madssearch.engine.protocol import SearchState
from madssearch.searches.plan import Move
from madssearch.searches.trust_region.local_search import local_search
from madssearch.searches.trust_region.options import TrustRegionOptions, quadratic_model


@dataclass(frozen=True)
class QuadraticSearch:
    """The search "quadratic": minimises quadratic models of f and of each constraint in a trust region.

    The models come from the nearby points, as in [1]_: by least Frobenius norm while those are few, and by
    regression once they are many. Each step keeps enough margin to stay predicted feasible on the mesh.
    It has no parameters, and never restarts.

    References
    ----------
    .. [1] Conn and Le Digabel (2013), "Use of quadratic models with mesh-adaptive direct search for
       constrained black box optimization".
    """

    name: ClassVar[str] = "quadratic"

    def __call__(self, state: SearchState) -> Iterator[Move]:
        options = TrustRegionOptions(model=quadratic_model, logarithms=False, planes=False, pieces=False)
        return local_search(state, options)
