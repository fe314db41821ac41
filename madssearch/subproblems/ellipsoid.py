"""An ellipsoidal region, in whose local coordinates a subproblem is posed on the unit ball."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from madssearch.core.arrays import Array
from madssearch.subproblems.sqp import Domain, LinearRows


class EllipsoidalRegion(ABC):
    """The local point u stands for the offset `axes @ u`. A variable on a grid has an axis to itself."""

    @property
    @abstractmethod
    def axes(self) -> Array: ...

    @cached_property
    def inverse(self) -> Array:
        return np.asarray(np.linalg.inv(self.axes), dtype=float)

    def _ball(
        self, size: float, room: tuple[Array, Array], linear: LinearRows, steps: Array, allowance: float
    ) -> Domain:
        """The ball of radius `size`, where an offset d may fall and rise by its `room` and keeps to `linear`.

        A variable on a grid reaches a whole number of its `steps`; `allowance` is added before rounding.
        """
        (below, above), on_grid, axes = room, steps > 0, self.axes
        own_axis = np.where(on_grid, axes.diagonal(), 1.0)
        grid = steps / own_axis
        reach = np.round(size / np.where(on_grid, grid, 1.0) + allowance) * grid
        return Domain(
            radius=size,
            lower=np.where(on_grid, np.maximum(-below / own_axis, -reach), -size),
            upper=np.where(on_grid, np.minimum(above / own_axis, reach), size),
            grid=grid,
            matrix=np.vstack([linear[0] @ axes, axes[~on_grid], -axes[~on_grid]]),
            limit=np.concatenate([linear[1], above[~on_grid], below[~on_grid]]),
        )
