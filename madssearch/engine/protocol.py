"""The search protocol: what a search step sees, and what it may tell the loop."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds

from madssearch.core.arrays import Array, Indices, Mask
from madssearch.problem.problem import Problem
from madssearch.records.history import History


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
    batch_size: int
    may_restart: bool

    @property
    def incumbent(self) -> int: ...
    @property
    def frame_size(self) -> Array: ...
    @property
    def mesh_size(self) -> Array: ...
    @property
    def pending(self) -> Array: ...
    @property
    def converged(self) -> bool: ...
    @property
    def collapsed(self) -> bool: ...
    @property
    def evals_left(self) -> float: ...
    def project(self, points: Array) -> Array: ...
    def is_new(self, points: Array) -> Mask: ...


class SearchState:
    """A search's window on the run, in the user's units. It stays current while a generator waits."""

    def __init__(self, run: RunView, rng: np.random.Generator) -> None:
        self._run = run
        self.problem, self.history, self.rng = run.problem, run.history, rng
        self.batch_size = run.batch_size
        """How many points are evaluated together."""
        self.may_restart = run.may_restart
        """Whether the user set a budget and no tolerance. If not, the first convergence ends the run."""
        self.memory: dict[str, Any] = {}
        """The search's own notes, kept from step to step of one run."""
        self.outcomes: list[Outcome] = []
        """The outcomes of this search's latest batch, still there in the step after a success."""

    @property
    def x(self) -> Array:
        """The incumbent of the current MADS run."""
        return np.array(self.history.x[self._run.incumbent])

    @property
    def incumbent(self) -> int:
        """The row of `x` in the history. It has not failed, but may be infeasible."""
        return self._run.incumbent

    @property
    def pending(self) -> Array:
        """The points that asynchronous workers are still evaluating."""
        return self._run.pending

    @property
    def evals_left(self) -> float:
        """How many more points the budget can pay for; infinite with only a time limit."""
        return self._run.evals_left

    @property
    def frame_size(self) -> Array:
        return self._run.frame_size.copy()

    @property
    def mesh_size(self) -> Array:
        return self._run.mesh_size.copy()

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.problem.lower.copy(), self.problem.upper.copy())

    @property
    def collapsed(self) -> bool:
        """Whether the frame is below `xtol`."""
        return self._run.collapsed

    @property
    def converged(self) -> bool:
        """True in the last step of a MADS run: without a success or a `Restart`, the run ends."""
        return self._run.converged

    def project(self, points: Array) -> Array:
        """Where the loop would put these points: on the mesh and the grids, inside the bounds."""
        return self._run.project(points)

    def is_new(self, points: Array) -> Mask:
        """For each row, whether the loop would evaluate it after projection rather than skip it."""
        return self._run.is_new(self._run.project(np.atleast_2d(points)))


Search = Callable[[SearchState], ArrayLike | Iterable[ArrayLike | Restart | Resize] | None]
"""A search step. A search object may also have a `name`, a `check(problem)` that raises before the
first evaluation, and an `order(state, points)` that replaces the default `PollOrder`."""


class Guide(Protocol):
    """Knows what the evaluations of all labels say about each. Points are rows in the user's units."""

    def opening(self) -> Array:
        """The points to begin with."""
        ...

    def propose(self, count: int, doubt: float, choices: Array | None = None) -> Array:
        """Up to `count` new points, most promising first, with labels from the rows of `choices` if given.

        `doubt` multiplies the uncertainty of f: the larger it is, the further they lie from known points.
        """
        ...

    def order(self, points: Array) -> Indices: ...


PollOrder = Callable[[SearchState, Array], Indices]
"""Gives the order in which to evaluate poll points."""
