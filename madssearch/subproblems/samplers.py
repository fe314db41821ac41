"""Sample points in the unit cube, after MathWorks, "Surrogate Optimization Algorithm".

`scale` holds the reach of each variable. The caller brings the samples inside the bounds and onto grids.
"""

import numpy as np

from madssearch.core.arrays import Array, Mask

# Steps are halved at most this often, to a millionth of the scale.
_MOST_HALVINGS = 20
_TOURNAMENT_PLAYERS = 4


def random_steps(count: int, scale: Array, discrete: Mask, rng: np.random.Generator) -> Array:
    """Gaussian in the continuous variables, uniform in the discrete ones."""
    steps = rng.standard_normal((count, scale.size))
    steps[:, discrete] = rng.uniform(-1, 1, (count, np.count_nonzero(discrete)))
    return steps * scale


def pattern_steps(count: int, scale: Array, axes: Array) -> Array:
    """Both ways along each row of `axes` and along their sum, then the same steps halved again and again."""
    directions = np.vstack([axes, axes.sum(axis=0)])
    lengths = 0.5 ** np.arange(min(-(-count // (2 * len(directions))), _MOST_HALVINGS))
    steps: Array = np.multiply.outer(lengths, np.vstack([directions, -directions])).reshape(-1, scale.size)
    return steps * scale


def random_axes(n: int, rng: np.random.Generator) -> Array:
    """An orthonormal basis, uniformly at random but for its signs, which `pattern_steps` does not see."""
    return np.linalg.qr(rng.standard_normal((n, n))).Q.T


def crossover(count: int, best_first: Array, rng: np.random.Generator) -> Array:
    """Random points between two parents, each the winner of a tournament among the rows of `best_first`."""
    first, second = best_first[
        rng.integers(len(best_first), size=(2, count, _TOURNAMENT_PLAYERS)).min(axis=2)
    ]
    children: Array = first + rng.random((count, 1)) * (second - first)
    return children
