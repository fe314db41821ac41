"""Smolyak grids of nested Chebyshev extrema in [-1, 1]ⁿ, and polynomials that interpolate on them.

Section 2.1 of Kieslich, Boukouvala and Floudas, "Optimization of black-box problems using Smolyak grids and
polynomial approximations".

The extrema of one axis are numbered by level: 0 at level 0; -1 and 1 at level 1; then the 2^(l - 1) that
level l adds. Number k brings the Chebyshev polynomial of degree k. A node is a row of such numbers, and its
level is the sum of theirs. The nodes with the same level on every axis form a block.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy.linalg import lstsq

from madssearch.core.arrays import Array, Indices

Block = tuple[int, ...]

# Where the points leave a choice of polynomial, a term counts this much less for each degree, so that
# the lowest terms explain the data. The floor keeps high terms well above rounding error.
_DECAY_PER_DEGREE = 0.1
_LEAST_WEIGHT = 1e-6
# Singular values below this share of the largest come from points that were rounded onto each other.
_RANK_TOLERANCE = 1e-11


def numbers_at(level: int) -> range:
    return range(1 if level == 1 else 2**level // 2 + (level > 0), 2**level + (level > 0))


def block_nodes(blocks: list[Block]) -> Indices:
    return np.array([node for block in blocks for node in product(*map(numbers_at, block))], dtype=np.intp)


def blocks_above(blocks: list[Block]) -> list[Block]:
    """The blocks that are one level higher than one of these on one axis."""
    raised = ((*block[:i], block[i] + 1, *block[i + 1 :]) for block in blocks for i in range(len(block)))
    return list(dict.fromkeys(raised))


def smolyak_nodes(n: int, level: int) -> Indices:
    """The nodes of the whole grid (equation 1), lowest level first."""
    layers = [[(0,) * n]]
    for _ in range(level):
        layers.append(blocks_above(layers[-1]))
    return block_nodes([block for layer in layers for block in layer])


def smolyak_size(n: int, level: int) -> int:
    """The number of those nodes, without making them."""
    per_level = [len(numbers_at(k)) for k in range(level + 1)]
    sizes = [1] + [0] * level
    for _ in range(n):
        sizes = [sum(sizes[k - j] * per_level[j] for j in range(k + 1)) for k in range(level + 1)]
    return sum(sizes)


def next_nodes(nodes: Indices, max_level: int) -> Indices:
    """What may join `nodes`: the rest of their blocks, and each block all of whose lower ones are in use."""
    blocks = blocks_of(nodes)
    used, taken = set(blocks), {node.tobytes() for node in nodes}
    above = [
        block
        for block in blocks_above([block for block in blocks if sum(block) < max_level])
        if block not in used
        and all((*block[:i], k - 1, *block[i + 1 :]) in used for i, k in enumerate(block) if k)
    ]
    pool = block_nodes(blocks + above)
    return pool[[node.tobytes() not in taken for node in pool]]


def blocks_of(nodes: Indices) -> list[Block]:
    return list(dict.fromkeys(map(tuple, axis_levels(nodes).tolist())))


def axis_levels(nodes: Indices) -> Indices:
    return np.where(nodes < 2, nodes, np.frexp(nodes - 1)[1])


def coordinates(nodes: Indices) -> Array:
    return _extrema(int(axis_levels(nodes).max()))[nodes]


@cache
def _extrema(level: int) -> Array:
    added = [-np.cos(np.pi * np.arange(1, 2**k, 2) / 2**k) for k in range(2, level + 1)]
    return np.concatenate([[0.0, -1.0, 1.0], *added])


class ChebyshevPolynomial:
    """Equation (4) for every column of `values`, with the terms of each block that holds one of `nodes`.

    On a whole grid this is Smolyak's interpolant. `points` may also have been moved off their nodes, or
    be fewer: it is then the polynomial through them with the smallest high terms.
    """

    def __init__(self, nodes: Indices, points: Array, values: Array) -> None:
        degrees = block_nodes(blocks_of(nodes))
        # A term has few factors other than 1, so only those are kept.
        factors = max(int(np.count_nonzero(degrees, axis=1).max()), 1)
        axes = np.argsort(degrees == 0, axis=1, kind="stable")[:, :factors]
        self._orders = np.arange(degrees.max() + 1)
        self._columns = (axes * self._orders.size + np.take_along_axis(degrees, axes, axis=1)).T
        weights = np.maximum(_DECAY_PER_DEGREE ** degrees.sum(axis=1), _LEAST_WEIGHT)
        self._offset = values.mean(axis=0)
        system = self._terms(points) * weights
        solution = lstsq(system, values - self._offset, cond=_RANK_TOLERANCE, lapack_driver="gelsy")[0]
        self._coefficients = weights[:, None] * solution

    def predict(self, points: Array) -> Array:
        predictions: Array = self._terms(points) @ self._coefficients + self._offset
        return predictions

    def _terms(self, points: Array) -> Array:
        table = np.polynomial.chebyshev.chebvander(points, self._orders[-1]).reshape(len(points), -1)
        terms: Array = table[:, self._columns].prod(axis=1)
        return terms
