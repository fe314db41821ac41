"""The state of one MADS run on a view: its mesh, its barrier and its searches' notes."""

import numpy as np

from madssearch.core.arrays import Array
from madssearch.engine.protocol import SearchState
from madssearch.engine.view import View
from madssearch.strategies.mads.barrier import Barrier
from madssearch.strategies.mads.mesh import Mesh

# MADS needs each search step to be finite, so one is cut off after this many (n + 1) evaluations.
_MOST_PER_STEP = 100


class Iterate:
    def __init__(self, view: View) -> None:
        self.view, settings = view, view.settings
        self.mesh, self.barrier = Mesh(view.problem, settings.xtol), Barrier(view.ranking)
        self.restarts = self.first_row = self._offered = 0
        self.converged = False
        self.most_per_step = _MOST_PER_STEP * (view.problem.n + 1)
        # The first stream is the view's.
        streams = np.random.default_rng(settings.seed).spawn(len(settings.searches) + 2)
        self.search_states = [SearchState(self, stream) for stream in streams[2:]]
        # A search that orders the poll itself does so with its own state, and so with its own models.
        owners = zip(settings.searches, self.search_states, strict=True)
        self.order_state = next(
            (state for search, state in owners if search is getattr(settings.order, "__self__", None)),
            SearchState(self, streams[1]),
        )

    @property
    def incumbent(self) -> int:
        return self.barrier.incumbent

    @property
    def x(self) -> Array:
        return np.asarray(self.view.history.x[self.incumbent])

    def project(self, points: Array) -> Array:
        return self.mesh.project(points, self.x)

    def take_unseen(self) -> list[int]:
        """The rows that have come since the last call, which the barrier has not met."""
        first, self._offered = self._offered, len(self.view.history)
        return list(range(first, self._offered))

    def update_barrier(self) -> bool:
        """Offer the unseen rows to the barrier, and say whether the incumbent changed."""
        return sum(self.barrier.offer(row) for row in self.take_unseen()) > 0

    def restart(self, row: int, frame_size: Array | None) -> None:
        self.barrier.clear()
        self.barrier.offer(row)
        self.mesh.reset(frame_size)
        self.restarts += 1
        self.first_row = len(self.view.history)

    def rescale(self, scale: Array, starts: Array) -> None:
        """Only between iterations, and with no point underway."""
        self.view.rescale(scale, starts)
        self.mesh = Mesh(self.view.problem, self.view.settings.xtol)
