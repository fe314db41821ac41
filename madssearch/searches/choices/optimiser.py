"""Maximises the acquisition function over labels and numbers, by an evolution strategy."""

import numpy as np
from scipy.spatial.distance import cdist

from madssearch.core.arrays import Array, Indices
from madssearch.engine.protocol import SearchState
from madssearch.models.designs import latin_hypercube
from madssearch.models.kriging import KrigingFitter
from madssearch.models.mixed_covariance import MixedCovariance
from madssearch.problem.labels import Labels
from madssearch.searches.box import Box
from madssearch.searches.choices.acquisition import MixedAcquisition
from madssearch.searches.thinning import evenly, thinned
from madssearch.searches.trust_region.shape import Logarithms

# Lengths are in widths of the box.
# The initial design takes at most this share of the budget, however many labels there are.
_OPENING_SHARE = 0.25
# A fit's cost has a limit. Points of one choice count once within the least of these spacings that keeps it.
_MOST_POINTS, _SPACINGS = 120, (0.015, 0.05, 0.15)
# Candidates keep these distances from known points and from the best one, where a descent does better.
_APART, _APART_FROM_BEST = 0.02, 0.1
# One step on a grid as coarse as this can be a local minimum's whole basin.
_COARSE = 0.01
# The criterion is maximised by evolution, as labels have no gradient. Steps lie between these lengths.
_GENERATIONS, _CHILDREN, _PARENTS, _SHORTEST, _LONGEST = 5, 150, 12, 0.005, 0.4


class MixedAcquisitionOptimiser:
    """Inside, a point is a row of numbers within ±0.5, logarithms where those suit, and then its labels."""

    def __init__(self, state: SearchState) -> None:
        self._state, self._rng, self._labels = state, state.rng, Labels(state.problem)
        self._axes = ~np.isin(state.problem.free, state.problem.categorical)
        self._n = int(self._axes.sum())
        self._fitters: dict[str, KrigingFitter] = {}
        self._survivors = np.empty((0, state.problem.n))
        self._fitted_at = 0
        self._measure_box()

    def opening(self) -> Array:
        state = self._state
        wanted = max(int(self._labels.counts.max()), state.problem.free.size + 1)
        count = int(min(wanted, _OPENING_SHARE * state.evals_left)) if len(state.history) < 2 * wanted else 0
        count += -count % state.batch_size
        if not count:
            return self._survivors
        numbers = latin_hypercube(count, self._n, self._rng) - 0.5 if self._n else np.empty((count, 0))
        return self._to_user(np.hstack([numbers, self._labels.spread(count, self._rng)]))

    def order(self, points: Array) -> Indices:
        self._update()
        return np.argsort(-self._acquisition.log_value(self._from_user(points)), kind="stable")

    def propose(self, count: int, kappa: float, choices: Array | None = None) -> Array:
        self._update()
        found, log_value = np.empty((0, self._n + len(self._labels.variables))), np.empty(0)
        children = self._first_generation(choices)
        for _ in range(_GENERATIONS):
            children = self._admissible(children)
            found = np.vstack([found, children])
            log_value = np.append(log_value, self._acquisition.log_value(children, kappa))
            if not len(found):
                return self._survivors[:0]
            order = np.argsort(-log_value, kind="stable")
            found, log_value = found[order], log_value[order]
            # The best of each choice survive beside the best of all, so that choices compare at their optima.
            leaders = np.sort(np.unique(found[:, self._n :], axis=0, return_index=True)[1])
            parents = found[np.union1d(leaders[:_PARENTS], np.arange(min(_PARENTS // 2, len(found))))]
            children = self._offspring(parents, choices)
        if choices is None:
            self._survivors = self._to_user(parents)
        leaders_first = np.append(leaders, np.arange(len(found)))
        return self._to_user(found[thinned(found, leaders_first, count, _APART_FROM_BEST)])

    def _first_generation(self, choices: Array | None) -> Array:
        """The best point with other labels, good points and earlier finds changed a little, random points."""
        rng, best = self._rng, self._known[self._box.ranking.best]
        parents = np.vstack([self._known[self._training[: 2 * _PARENTS]], self._from_user(self._survivors)])
        pool = self._labels.around(tuple(best[self._n :]), rng) if choices is None else choices
        labels = np.resize(rng.permutation(pool), (_CHILDREN, pool.shape[1]))
        stays = rng.random((_CHILDREN, 1)) < 0.5
        numbers = np.where(stays, best[: self._n], rng.random((_CHILDREN, self._n)) - 0.5)
        children = [np.hstack([numbers, labels]), self._offspring(parents, choices)]
        return np.vstack([*children, parents] if choices is None else children)

    def _offspring(self, parents: Array, choices: Array | None) -> Array:
        rng, n = self._rng, self._n
        numbers, labels = np.split(parents[rng.integers(len(parents), size=_CHILDREN)], [n], axis=1)
        lengths = _SHORTEST * (_LONGEST / _SHORTEST) ** rng.random((_CHILDREN, 1))
        steps = np.maximum(lengths, self._box.steps[self._axes] / 2) * rng.normal(size=numbers.shape)
        # Half of the steps move few variables, which suits bounds, and labels that bear on one variable each.
        steps[::2] *= rng.random(steps[::2].shape) < 0.4
        relabelled = rng.random((_CHILDREN, 1)) < (0.4 if n else 1)
        labels = np.where(relabelled, self._labels.mutate(labels, rng), labels)
        if choices is not None:
            allowed = set(map(tuple, choices.tolist()))
            stray = np.array([choice not in allowed for choice in map(tuple, labels.tolist())])
            labels[stray] = rng.choice(choices, int(stray.sum()))
        return np.hstack([numbers + steps, labels])

    def _admissible(self, points: Array) -> Array:
        """The points as they would be evaluated, less those that are ruled out, known, or nearly so."""
        state = self._state
        placed = self._to_user(points)
        points = self._from_user(placed[state.is_new(placed)])
        known = np.vstack([self._known[evenly(np.arange(len(self._known)))], self._from_user(state.pending)])
        stretched, best = points * self._stretch, self._known[[self._box.ranking.best]] * self._stretch
        apart = cdist(stretched, known * self._stretch).min(axis=1) > _APART
        return np.asarray(points[apart & (cdist(stretched, best)[:, 0] > _APART_FROM_BEST)])

    def _update(self) -> None:
        history = self._state.history
        if self._fitted_at == len(history):
            return
        self._fitted_at = len(history)
        self._measure_box()
        ranking = self._box.ranking
        self._known = self._from_user(history.x)
        ranked = np.append(ranking.best_first(ranking.good_rows), np.flatnonzero(history.failed))
        for spacing in _SPACINGS:
            rows = thinned(self._known * self._stretch, evenly(ranked), 2 * _MOST_POINTS, spacing)
            if len(rows) <= _MOST_POINTS:
                break
        half = _MOST_POINTS // 2
        self._training = np.append(rows[:half], evenly(rows[half:], half))
        points, prior = self._known[self._training], MixedCovariance(self._n, len(self._labels.variables))
        self._acquisition = MixedAcquisition(self._box.view, self._training, points, prior, self._fitters)

    def _measure_box(self) -> None:
        """An open side of the box follows the best point."""
        self._box = box = Box(self._state)
        self._logs = Logarithms(box.view, enabled=True)
        corners = self._state.problem.to_scaled(box.to_user(np.outer([0, 1], np.ones(box.n))))
        low, high = self._logs.forward(corners)
        self._middle, self._width = (low + high) / 2, high - low
        steps = np.append(box.steps[self._axes], np.ones(len(self._labels.variables)))
        self._stretch = 1 / np.where(steps >= _COARSE, steps, 1.0)
        """For distances in which another label, or another value on a coarse grid, is far away."""

    def _from_user(self, points: Array) -> Array:
        numbers = (self._logs.forward(self._state.problem.to_scaled(points)) - self._middle) / self._width
        return np.hstack([numbers[:, self._axes], points[:, self._labels.variables]])

    def _to_user(self, points: Array) -> Array:
        box, numbers = self._box, np.zeros((len(points), self._box.n))
        numbers[:, self._axes] = points[:, : self._n].clip(-0.5, 0.5)
        wanted = box.view.to_user(self._logs.back(self._middle + numbers * self._width))
        placed = self._state.project(box.to_user(box.inside(box.from_user(wanted))))
        return self._labels.put(placed, points[:, self._n :])
