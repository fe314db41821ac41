"""Space-filling designs in the unit cube.

See section 2 of Vu, D'Ambrosio, Hamadi and Liberti, "Surrogate-based methods for black-box optimization".
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform
from scipy.special import erf

from madssearch.core.arrays import Array

# The smallest distance gains little after this many exchanges, which take about 3 ms.
_EXCHANGES = 100
# Symmetric hypercubes drawn, of which the best spread is kept.
_SYMMETRIC_DRAWS = 20
# Beyond this, all distances take much time and memory, and the smallest says little about the design.
_MOST_COMPARED = 2000
# A statistical criterion is computed afresh for each exchange. These keep a design to a second or two.
_STATISTICAL_EXCHANGES, _MOST_OPERATIONS = 500, 5e7
_NUGGET = 1e-10


def sobol(count: int, n: int, rng: np.random.Generator) -> Array:
    """The first points of a freshly scrambled Sobol sequence."""
    from scipy.stats import qmc

    sequence = qmc.Sobol(n, rng=int(rng.integers(2**63)))
    points: Array = sequence.random_base2((count - 1).bit_length())[:count]
    return points


def latin_hypercube(count: int, n: int, rng: np.random.Generator) -> Array:
    """One point in the middle of each of the `count` slices of every axis."""
    return rng.permuted(np.tile((np.arange(count)[:, None] + 0.5) / count, n), axis=0)


def maximin_hypercube(count: int, n: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube whose closest points are moved apart by exchanges in a column (section 2.2.2)."""
    points = latin_hypercube(count, n, rng)
    if count > _MOST_COMPARED:
        return points
    distances = squareform(pdist(points))
    np.fill_diagonal(distances, np.inf)
    for _ in range(_EXCHANGES):
        closest = divmod(int(distances.argmin()), count)
        pair, column = [closest[rng.integers(2)], int(rng.integers(count))], rng.integers(n)
        trial = points.copy()
        trial[pair, column] = points[pair[::-1], column]
        moved = cdist(trial[pair], trial)
        moved[[0, 1], pair] = np.inf
        if moved.min() > distances[closest]:
            points, distances[pair], distances[:, pair] = trial, moved, moved.T
    return points


def roughness(count: int, n: int) -> float:
    """θ of the correlation exp(-θ d²), which is then about a half between neighbours of a design."""
    # Two random points of the cube are √(n / 6) apart, and neighbours closer by the n-th root of the count.
    return float(3 * count ** (2 / n) / n)


def negative_entropy(points: Array) -> float:
    """-log det R, of section 2.1.2."""
    return -float(np.linalg.slogdet(_correlations(points))[1])


def integrated_variance(points: Array) -> float:
    """The IMSE of section 2.1.2: the mean over the cube of 1 - rᵀR⁻¹r, with each ∫ rᵢ rⱼ in closed form."""
    correlations, rate = _correlations(points), np.sqrt(2 * roughness(*points.shape))
    middles = (points[:, None] + points) / 2
    along_axes = np.sqrt(np.pi) / (2 * rate) * (erf(rate * middles) + erf(rate * (1 - middles)))
    products = np.sqrt(correlations) * along_axes.prod(axis=2)
    return 1 - float(np.trace(np.linalg.solve(correlations, products)))


def _correlations(points: Array) -> Array:
    squares = cdist(points, points, "sqeuclidean")
    correlations: Array = np.exp(-roughness(*points.shape) * squares) + _NUGGET * np.eye(len(points))
    return correlations


def optimal_hypercube(
    criterion: Callable[[Array], float], count: int, n: int, rng: np.random.Generator
) -> Array:
    """A maximin hypercube, after the random exchanges in a column that lower `criterion` (section 2.2.2).

    With no such restriction, entropy would send the points to the corners in many variables.
    """
    points = maximin_hypercube(count, n, rng)
    exchanges = int(min(_STATISTICAL_EXCHANGES, _MOST_OPERATIONS / (count**2 * (n + count / 10))))
    if min(count, n) == 1 or not exchanges:
        return points
    least = criterion(points)
    for _ in range(exchanges):
        pair, column = rng.choice(count, 2, replace=False), rng.integers(n)
        trial = points.copy()
        trial[pair, column] = points[pair[::-1], column]
        if (value := criterion(trial)) < least:
            points, least = trial, value
    return points


def symmetric_hypercube(count: int, n: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube that holds the reflection of each point through the centre (section 2.2.2)."""
    half, columns = count // 2, _SYMMETRIC_DRAWS * n
    distances = 0.5 - latin_hypercube(half, columns, rng) * half / count
    offsets = distances * rng.choice([-1, 1], (half, columns))
    side_by_side = 0.5 + np.vstack([offsets, np.zeros((count % 2, columns)), -offsets[::-1]])
    draws = np.hsplit(side_by_side, _SYMMETRIC_DRAWS)
    if count > _MOST_COMPARED:
        return draws[0]
    return max(draws, key=lambda points: pdist(points).min(initial=1))


def factorial(count: int, n: int, rng: np.random.Generator) -> Array:
    """Cell centres of the finest even grid with at most `count` cells (section 2.1.1), in random order.

    Below 2ⁿ points it is a regular fraction of the two-level grid, with a power of two of them.
    """
    if count >= 2**n:
        levels = np.full(n, 2)
        while levels.prod() // levels.min() * (levels.min() + 1) <= count:
            levels[levels.argmin()] += 1
        return rng.permutation((np.indices(tuple(levels)).reshape(n, -1).T + 0.5) / levels)
    runs = np.arange(2 ** (count.bit_length() - 1))
    # Products of an odd number of base factors come first: they keep main effects clear of interactions.
    words = sorted(range(1, len(runs)), key=lambda word: (word.bit_count() % 2 == 0, word.bit_count()))
    parity = np.bitwise_count(runs[:, None] & np.resize(np.array(words, dtype=int), n)) % 2
    return rng.permutation(0.25 + 0.5 * parity.astype(float))


DESIGNS: dict[str, Callable[[int, int, np.random.Generator], Array]] = {
    "sobol": sobol,
    "maximin": maximin_hypercube,
    "symmetric": symmetric_hypercube,
    "factorial": factorial,
    "imse": partial(optimal_hypercube, integrated_variance),
    "entropy": partial(optimal_hypercube, negative_entropy),
}
"""Each takes the number of points and of variables. Only the factorial design may return fewer points."""
