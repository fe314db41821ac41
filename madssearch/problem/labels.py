"""The labels of categorical variables. A choice is a label for each of them."""

import math
from dataclasses import replace

import numpy as np

from madssearch.core.arrays import Array, Mask
from madssearch.problem.problem import Problem

Choice = tuple[float, ...]

# More choices than this are sampled instead of listed.
_MOST_LISTED = 2000


class Labels:
    """Nothing here depends on the order of a variable's labels, but by chance."""

    def __init__(self, problem: Problem) -> None:
        self.variables = list(problem.categorical)
        self._first = problem.lower[self.variables]
        self.counts = (problem.upper[self.variables] - self._first + 1).astype(np.intp)

    def of(self, x: Array) -> Choice:
        return tuple(x[self.variables].tolist())

    def match(self, points: Array, choice: Choice) -> Mask:
        return np.asarray((points[:, self.variables] == choice).all(axis=1))

    def put(self, points: Array, choices: Array) -> Array:
        """A row for each of the `choices`, with the other variables from `points`, which may be one."""
        changed = np.broadcast_to(points, (len(choices), points.shape[-1])).copy()
        changed[:, self.variables] = choices
        return changed

    def neighbours(self, choice: Choice) -> Array:
        """All the choices that differ from this one in one variable."""
        variable = np.repeat(np.arange(len(choice)), self.counts)
        label = self._first[variable] + np.concatenate([np.arange(count) for count in self.counts])
        choices = np.where(variable[:, None] == np.arange(len(choice)), label[:, None], choice)
        return np.asarray(choices[(choices != choice).any(axis=1)])

    def spread(self, count: int, rng: np.random.Generator) -> Array:
        """Random choices, in which no label comes again before all of its variable's have come."""
        columns = [
            np.concatenate([rng.permutation(size) for _ in range(count // size + 1)])[:count]
            for size in self.counts
        ]
        return np.asarray(self._first + np.column_stack(columns))

    def mutate(self, choices: Array, rng: np.random.Generator) -> Array:
        """Change about one label in each row. Some rows stay as they are, and a few change wholly."""
        drawn = self._first + rng.integers(self.counts, size=choices.shape)
        rates = rng.uniform(0, 2 / len(self.variables), (len(choices), 1))
        return np.where(rng.random(choices.shape) < rates, drawn, choices)

    def around(self, choice: Choice, rng: np.random.Generator) -> Array:
        """All choices, or where they are too many, a sample of near and far ones."""
        if math.prod(self.counts.tolist()) <= _MOST_LISTED:
            return np.asarray(self._first + np.indices(self.counts.tolist()).reshape(len(choice), -1).T)
        near = self.mutate(self.mutate(np.tile(choice, (_MOST_LISTED // 2, 1)), rng), rng)
        return np.unique(np.vstack([near, self.spread(_MOST_LISTED // 2, rng)]), axis=0)


def holding_labels(problem: Problem, start: Array) -> Problem:
    """The problem in the other variables, from `start`, whose labels are fixed by equal bounds."""
    held = np.isin(np.arange(problem.n), problem.categorical)
    lower, upper = np.where(held, start, [problem.lower, problem.upper])
    written = None if problem.written_bounds is None else np.where(held, start, problem.written_bounds)
    return replace(
        problem, starts=start[None], lower=lower, upper=upper, written_bounds=written, categorical=()
    )
