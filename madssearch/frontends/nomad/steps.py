"""The searches and poll orders that NOMAD's parameters ask for by name."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from madssearch.core.arithmetic import users_code
from madssearch.core.arrays import Array, Indices
from madssearch.engine.protocol import SearchState
from madssearch.models.designs import latin_hypercube
from madssearch.problem.outputs import Outputs
from madssearch.problem.problem import Problem
from madssearch.records import ranking
from madssearch.searches.view import ScaledView

BlockBlackbox = Callable[[Array], Sequence[Outputs]]

# An open side of the box is taken to lie this many first frames away, which is the size of the start.
_OPEN_REACH = 10


def sample_box(problem: Problem, centre: Array, count: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube inside the bounds."""
    reach, margin = _OPEN_REACH * problem.scale, problem.granularity / 2
    lower = np.where(np.isfinite(problem.lower), problem.lower - margin, centre - reach)
    upper = np.where(np.isfinite(problem.upper), problem.upper + margin, centre + reach)
    shares = latin_hypercube(count, problem.n, rng) + rng.uniform(-0.5, 0.5, (count, problem.n)) / count
    return problem.snap(lower + shares * (upper - lower))


@dataclass(frozen=True)
class HypercubeSearch:
    """The second count of LH_SEARCH."""

    name: ClassVar[str] = "latin-hypercube"
    count: int

    def __call__(self, state: SearchState) -> Iterator[Array]:
        if not state.converged:
            yield sample_box(ScaledView.of(state).problem, state.x, self.count, state.rng)


def _last_move(state: SearchState) -> tuple[Array, bool]:
    """The incumbent's latest move that this state has seen, and whether it is news."""
    x, before = state.x, state.memory.get("incumbent", state.x)
    state.memory["incumbent"] = x
    moved = not np.array_equal(x, before)
    if moved:
        state.memory["move"] = x - before
    return state.memory.get("move", np.zeros_like(x)), moved


@dataclass(frozen=True)
class SpeculativeSearch:
    """After a success, further along the same direction."""

    name: ClassVar[str] = "speculative"
    factor: float
    count: int

    def __call__(self, state: SearchState) -> Iterator[Array]:
        move, is_news = _last_move(state)
        if is_news:
            yield from (state.x + self.factor * step * move for step in range(1, self.count + 1))


def along_last_success(state: SearchState, points: Array) -> Indices:
    unit = np.where(state.frame_size > 0, state.frame_size, 1.0)
    steps, move = (points - state.x) / unit, _last_move(state)[0] / unit
    lengths = np.maximum(np.linalg.norm(steps, axis=1), np.finfo(float).tiny)
    return np.argsort(-(steps @ move) / lengths, kind="stable")


def lexicographic(state: SearchState, points: Array) -> Indices:
    return np.lexsort(points.T[::-1])


def at_random(state: SearchState, points: Array) -> Indices:
    return state.rng.permutation(len(points))


class SurrogateOrder:
    """By a static surrogate's violation, then its objective. Points on which it fails come last."""

    def __init__(self, surrogate: BlockBlackbox, block_size: int, on_use: Callable[[Outputs], None]) -> None:
        self._surrogate, self._block_size, self._on_use = surrogate, block_size, on_use
        self._ranks: dict[bytes, tuple[float, float]] = {}

    def __call__(self, state: SearchState, points: Array) -> Indices:
        unknown = points[[point.tobytes() not in self._ranks for point in points]]
        for first in range(0, len(unknown), self._block_size):
            block = unknown[first : first + self._block_size]
            with users_code():
                answers = self._surrogate(block)
            for point, outputs in zip(block, answers, strict=True):
                self._ranks[point.tobytes()] = (
                    (np.inf, 0) if outputs.failed else (violation(outputs), outputs.f)
                )
                self._on_use(outputs)
        ranks = np.array([self._ranks[point.tobytes()] for point in points])
        return np.lexsort(ranks.T[::-1])


@np.errstate(under="ignore")
def violation(outputs: Outputs, unrelaxable: Sequence[int] = ()) -> float:
    """NOMAD's h: the sum of the squared violations, or infinity if an unrelaxable constraint is broken."""
    if outputs.failed or (outputs.c[list(unrelaxable)] > 0).any():
        return np.inf
    return float(ranking.violation(outputs.c))
