"""Suggests the points that would add most hypervolume to the front, if the models' hopes came true.

The criterion is that of Ponweiser, Wagner, Biermann and Vincze, "Multiobjective optimization on a limited
budget of evaluations using model-assisted S-metric selection", times the chance to be feasible.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from madssearch.core.arrays import Array, Indices
from madssearch.searches.thinning import evenly
from madssearch.searches.trust_region.fit import training_size
from madssearch.strategies.pareto.region import Region
from madssearch.strategies.pareto.run import MARGIN, SOURCE, FrontRun
from madssearch.strategies.pareto.surrogate import FrontSurrogate, Memory
from madssearch.strategies.pareto.zones import OPEN

# Fits take most of the time. So one pool serves until the history has grown by the first factor, or by the
# second if its last point has missed the front. An explorer's are expected to miss.
_STALE, _STALE_AFTER_MISS = 1.25, 1.06
# Kriging sees at least this many (n + 1) points.
_LEAST_POINTS = 4
# The trust region's models have the whole front to cover, so they get so many times their usual points.
_MOST_SIZES, _MOST_NEAR = 3, 300
# The criterion has a peak in each gap, so it is maximised by evolution, from the best of each zone.
_GENERATIONS, _CHILDREN, _PARENTS = 4, 120, 15
# A candidate keeps this share of the room from known points, and this share of its distance to the front.
_APART, _AWAY = 1e-3, 0.2
# An explorer's keep a random share of the largest hole instead, since models overrate what they know.
_HOLE_SHARES = (0.1, 0.7)
# An explorer counts gains this many ranges beyond the front, where another piece of it may lie.
_FAR_MARGIN = 3.0
# The others count them this many ranges, over the number of its points, beyond it. So the ends come first.
_EARLY_MARGIN = 10.0
# An explorer takes a dominated candidate if it has no other: this is the logarithm of what that is worth.
_DOMINATED = -20.0
# Scores that are brought up to date at a time.
_RESCORED = 16


@dataclass(frozen=True)
class Outlook:
    reach: float
    """That of its `Region`."""
    hope: float
    """That of its `FrontSurrogate`."""
    explores: bool = False


class Guide:
    source = SOURCE

    def __init__(self, run: FrontRun, outlook: Outlook) -> None:
        self._run, self._outlook = run, outlook
        self._memory: Memory = {}
        self._parents = np.empty((0, run.problem.n))
        self._pool: _Pool | None = None

    def propose(self, underway: Array) -> Array | None:
        if (pool := self._pool) is None or pool.is_stale:
            pool = self._pool = _Pool(self._run, self._outlook, self._memory)
            self._parents = pool.evolve(self._parents)
        return pool.take(underway)

    def close(self) -> None:
        self._pool = None


class _Pool:
    """The candidates of one fit. Points that are chosen meanwhile count as having met its hopes."""

    def __init__(self, run: FrontRun, outlook: Outlook, memory: Memory) -> None:
        self._run, self._explores, history, n = run, outlook.explores, run.history, run.problem.free.size
        self._fitted_at = self._seen = len(history)
        self._region = region = Region(run, outlook.reach)
        if outlook.hope:
            rows = region.training(_LEAST_POINTS * (n + 1))
        else:
            rows = region.training(training_size(n), min(_MOST_SIZES * training_size(n), _MOST_NEAR))
        self._forecast = FrontSurrogate(run, rows, region.inputs(history.x[rows]), outlook.hope, memory)
        self._zones, self._believed = run.zones, set[bytes]()
        lowest, self._ranges = run.extent()
        margin = _FAR_MARGIN if outlook.explores else MARGIN + _EARLY_MARGIN / len(region.anchors)
        self._reference = lowest + (1 + margin) * self._ranges
        self._apart = _APART
        self._last: Array | None = None

    @property
    def is_stale(self) -> bool:
        run, last = self._run, self._last
        row = None if last is None or self._explores else run.row_of(last)
        growth = _STALE_AFTER_MISS if last is None or (row is not None and not run.gains[row]) else _STALE
        return len(run.history) > growth * self._fitted_at or (last is not None and self._is_spent)

    @property
    def _is_spent(self) -> bool:
        return not np.isfinite(self._scores).any()

    def evolve(self, parents: Array) -> Array:
        """Fill the pool, beginning with the last pool's best. Returns its own."""
        region, history = self._region, self._run.history
        known, anchors = (
            region.inputs(history.x[evenly(np.arange(len(history)))]),
            region.inputs(region.anchors),
        )
        children = np.vstack(
            [parents, region.draw(_CHILDREN // 2), region.offspring(region.anchors, _CHILDREN)]
        )
        found = []
        for generation in range(_GENERATIONS):
            if generation:
                children = region.offspring(parents if len(parents) else region.anchors, _CHILDREN)
            inputs = region.inputs(children)
            gaps = cdist(inputs, known).min(axis=1)
            if self._explores and not generation:
                self._apart = self._run.rng.uniform(*_HOLE_SHARES) * gaps.max(initial=0.0)
            apart = gaps > np.maximum(self._apart, _AWAY * cdist(inputs, anchors).min(axis=1))
            children, inputs = children[apart], inputs[apart]
            hopes, chances = self._forecast.objectives(inputs), self._forecast.log_feasibility(inputs)
            found.append((children, inputs, hopes, chances, *self._score(hopes, chances)))
            self._points, self._inputs, self._hopes, self._chances, self._scores, zones = (
                np.concatenate(column) for column in zip(*found, strict=True)
            )
            order = np.argsort(-self._scores, kind="stable")[: np.isfinite(self._scores).sum()]
            leaders = order[np.sort(np.unique(zones[order], return_index=True)[1])]
            parents = self._points[np.append(leaders[:_PARENTS], order[: _PARENTS // 3])]
        return parents

    def take(self, underway: Array) -> Array | None:
        """The best new candidate, which is in another gap than the points `underway`."""
        run = self._run
        others, self._seen = np.vstack([run.history.x[self._seen :], underway]), len(run.history)
        if fresh := [i for i, key in enumerate(run.problem.keys(others)) if key not in self._believed]:
            inputs = self._region.inputs(others[fresh])
            self._believe(others[fresh], inputs, self._forecast.objectives(inputs))
        while not self._is_spent:
            # A score can only have fallen since it was worked out, so only the highest need be.
            top = np.argsort(-self._scores, kind="stable")[:_RESCORED]
            self._scores[top] = self._score(self._hopes[top], self._chances[top])[0]
            if (best := int(self._scores.argmax())) in top and not self._is_spent:
                self._believe(self._points[[best]], self._inputs[[best]], self._hopes[[best]])
                if run.is_new(self._points[[best]])[0]:
                    self._last = np.array(self._points[best])
                    return self._last
        return None

    def _believe(self, points: Array, inputs: Array, hopes: Array) -> None:
        self._believed.update(self._run.problem.keys(points))
        close = cdist(self._inputs, inputs).min(axis=1) <= self._apart
        self._scores[close] = self._chances[close] = -np.inf
        for hoped in hopes:
            self._zones = self._zones.adding(OPEN, hoped)

    def _score(self, hopes: Array, log_chances: Array) -> tuple[Array, Indices]:
        """The logarithm of the gain times its chance, and the zone that has the largest part of the gain."""
        parts = self._zones.gains(hopes, self._reference, self._ranges)
        gains = parts.sum(axis=1)
        scores = np.log(gains, out=np.full(len(gains), -np.inf), where=gains > 0)
        if self._explores:
            dominated = np.isinf(scores)
            scores[dominated] = _DOMINATED * (
                1 + np.log1p(self._zones.depths(hopes[dominated], self._ranges))
            )
        return np.nan_to_num(scores + log_chances, nan=-np.inf, neginf=-np.inf), parts.argmax(axis=1)
