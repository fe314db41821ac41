"""The adaptive local region: Algorithm 2 of Ji, Kim and Xu, "A new framework for combining global and local
methods in black box optimization".
"""

from bisect import bisect_left

import numpy as np
from scipy.optimize import nnls

from madssearch.core.arrays import Array

# For unit vectors: a residual or a singular value below this is rounding error.
_ROUNDING = 1e-9
# Directions in general position span with 2n of them on average, so this many nearly always do.
_MOST_NEIGHBOURS_PER_VARIABLE = 20


def spans_positively(directions: Array) -> bool:
    """Whether every vector is a nonnegative combination of these unit rows.

    That is so exactly if they span the space, and minus their sum is such a combination.
    """
    if len(directions) <= directions.shape[1]:
        return False
    try:
        residual = nnls(directions.T, -directions.sum(axis=0))[1]
    except RuntimeError:
        return False
    return bool(residual < _ROUNDING and np.linalg.svd(directions, compute_uv=False)[-1] > _ROUNDING)


def spanning_radius(offsets: Array, normals: Array, gaps: Array) -> float | None:
    """The least radius, in the maximum norm, within which the `offsets` span positively; None if none does.

    A boundary closes a side as a point would. Each has a row of `normals`, outward, and a gap to the centre.
    """
    lengths = np.abs(offsets).max(axis=1)
    reach = np.concatenate([lengths[lengths > 0], gaps])
    order = np.argsort(reach)[: _MOST_NEIGHBOURS_PER_VARIABLE * offsets.shape[1]]
    directions = np.vstack([offsets[lengths > 0], normals])[order]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    count = bisect_left(range(len(order) + 1), True, key=lambda h: spans_positively(directions[:h]))
    return float(reach[order[count - 1]]) if count <= len(order) else None
