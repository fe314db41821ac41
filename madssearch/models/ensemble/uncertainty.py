"""How far an ensemble's members disagree: section 3.1 of Audet, Le Digabel and Saltet (2021).

Each function gives the ratio (6), between 0 and 1. Its arrays have one row a member. Where only one
member has a weight there is no pair to disagree, and the ratio is 0.
"""

from functools import cache

import numpy as np

from madssearch.core.arrays import Array, Mask

UNCERTAINTIES = ("smooth", "nonsmooth")
# Appendix A, in standardised variables.
_SIMPLEX_SIZE = 0.001
_AXIS_STEP = 0.005
# Standardised outputs that differ by less than this over a stencil differ by rounding only.
_FLAT = 1e-14
_upper_triangle = cache(np.triu_indices)


@cache
def stencil(kind: str, n: int) -> Array:
    """The offsets from a point at which the objective's members are compared (Appendix A).

    The paper's last simplex vertex has 1/√(2(n + 1)). The regular simplex it describes has 1/√(n + 1).
    """
    if kind == "nonsmooth":
        return _AXIS_STEP * np.concatenate([np.zeros((1, n)), np.eye(n), -np.eye(n)])
    last = 1 / np.sqrt(n + 1)
    vertices: Array = np.concatenate([np.eye(n) - (1 + last) / n, np.full((1, n), last)])
    return _SIMPLEX_SIZE * vertices


def objective_disagreement(kind: str, values: Array, weights: Array) -> Array:
    """Equation (2) or (3), from each member's values on each point's stencil (members × B × stencil)."""
    if kind == "nonsmooth":
        descends = values[:, :, 1:] < values[:, :, :1] - _FLAT
        mean: Array = _split(descends, weights[:, None, None]).mean(axis=1)
        return mean
    # On a regular simplex, centred values have the same angles as the simplex gradients.
    slopes = values - values.mean(axis=2, keepdims=True)
    lengths = np.sqrt(np.einsum("pbi,pbi->pb", slopes, slopes))
    sloped = lengths > _FLAT
    resultant = np.einsum("pb,pbi->bi", sloped * weights[:, None] / np.maximum(lengths, _FLAT), slopes)
    cosines = (np.einsum("bi,bi->b", resultant, resultant) - weights**2 @ sloped) / 2
    pairs = (1 - weights @ weights) / 2
    return np.clip((1 - cosines / pairs) / 2, 0, 1) if pairs > 0 else np.zeros(values.shape[1])


def constraint_disagreement(kind: str, values: Array, weights: Array) -> Array:
    """Equation (4) or (5), from each member's values (members × B × m) and weights (members × m)."""
    if kind == "nonsmooth":
        return _split(values <= 0, weights[:, None, :])
    first, second = _upper_triangle(len(values), 1)
    products = weights[first] * weights[second]
    pair, column = np.nonzero(products)
    shares = np.zeros((pair.size, weights.shape[1]))
    shares[np.arange(pair.size), column] = products[pair, column] / products.sum(axis=0)[column]
    agreement = values[first[pair], :, column] * values[second[pair], :, column]
    ratio: Array = (1 / (1 + np.exp(np.clip(agreement, -200, 200)))).T @ shares
    return ratio


def _split(votes: Mask, weights: Array) -> Array:
    """The weighted share of pairs whose votes differ, which is the weight for times that against."""
    pairs = (1 - (weights**2).sum(axis=0)) / 2
    share: Array = (weights * votes).sum(axis=0) * (weights * ~votes).sum(axis=0) / np.where(pairs, pairs, 1)
    return share
