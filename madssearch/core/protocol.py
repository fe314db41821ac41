"""The search protocol: what a search step sees, and what it may tell the loop."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from madssearch.core.arrays import Array, Indices, Mask
from madssearch.core.history import History
from madssearch.core.problem import Problem


@dataclass(frozen=True, eq=False)
class Restart:
    """Yield this to end the iteration and start a fresh MADS run at `x`. The history is kept.

    `x` is evaluated unless it is known. If that fails, nothing changes and the search goes on.
    The frame goes back to `frame_size`, by default the first one.
    """

    x: ArrayLike
    frame_size: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Resize:
    """Yield this to ask for another frame size, such as a trust radius, in the user's units.

    It takes the place of MADS's enlargement if the step succeeds. If the step fails, it can only
    shrink the frame of the poll that follows. The last request of a step counts.
    """

    frame_size: ArrayLike


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of a proposed point."""

    x: Array
    """The point as projected onto the mesh."""
    row: int | None
    """Its row in the history. None if it breaks a linear constraint or has not finished."""
    new: bool
    """False if the point was skipped, being known or ruled out in advance."""
    success: bool


class RunView(Protocol):
    """The part of a run that searches read."""

    problem: Problem
    history: History

    @property
    def incumbent(self) -> int: ...
    @property
    def frame_size(self) -> Array: ...
    @property
    def mesh_size(self) -> Array: ...
    @property
    def batch_size(self) -> int: ...
    @property
    def pending(self) -> Array: ...
    @property
    def converged(self) -> bool: ...
    @property
    def collapsed(self) -> bool: ...
    @property
    def budgeted(self) -> bool: ...
    @property
    def first_row(self) -> int: ...
    @property
    def constraint_scale(self) -> Array: ...
    def project(self, points: Array) -> Array: ...
    def is_new(self, points: Array) -> Mask: ...


class SearchState:
    """A search's window on the run, in the user's units. It stays current while a generator waits."""

    def __init__(self, run: RunView, rng: np.random.Generator) -> None:
        self._run = run
        self.rng = rng
        self.memory: dict[str, Any] = {}
        """The search's own notes, kept from step to step of one run."""
        self.outcomes: list[Outcome] = []
        """The outcomes of this search's latest batch, still there in the step after a success."""

    @property
    def x(self) -> Array:
        """The incumbent of the current MADS run."""
        return np.array(self.history.x[self._run.incumbent])

    @property
    def history(self) -> History:
        return self._run.history

    @property
    def frame_size(self) -> Array:
        return self._run.frame_size.copy()

    @property
    def mesh_size(self) -> Array:
        return self._run.mesh_size.copy()

    @property
    def bounds(self) -> Bounds:
        return Bounds(self._run.problem.lower.copy(), self._run.problem.upper.copy())

    @property
    def batch_size(self) -> int:
        """How many points are evaluated together."""
        return self._run.batch_size

    @property
    def converged(self) -> bool:
        """True in the last step of a MADS run: without a success or a `Restart`, the run ends."""
        return self._run.converged


Search = Callable[[SearchState], ArrayLike | Iterable[ArrayLike | Restart | Resize] | None]
"""A search step. A search object may also have a `name`, a `check(problem)` that raises before the
first evaluation, and an `order(state, points)` that replaces the default `PollOrder`."""

PollOrder = Callable[[SearchState, Array], Indices]
"""Gives the order in which to evaluate poll points."""
