"""Choosing few of many rows, so that a late step costs what an early one does, and no cluster outweighs."""

import numpy as np
from scipy.spatial.distance import cdist

from madssearch.core.arrays import Array, Indices

# No more distances than this, 32 MB, are held at once.
_MOST_DISTANCES = 2**22

# So many points show the gaps of a longer history well enough.
_MOST_SCANNED = 1000


def evenly(rows: Indices, most: int = _MOST_SCANNED) -> Indices:
    """The first row and the last, and others at equal intervals."""
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]


def thinned(
    points: Array,
    rows: Indices,
    most: int,
    spacing: float = 0.0,
    *,
    furthest: bool = False,
    known: Array | None = None,
) -> Indices:
    """Each of the `rows` of `points` in turn that keeps `spacing` from those taken, and from the `known`.

    With `furthest`, the next is always the one furthest from those, which covers all the rows.
    """
    points, taken = points[rows], list[int]()
    gaps = np.full(len(rows), np.inf)
    if known is not None:
        parts = np.array_split(points, 1 + len(points) * len(known) // _MOST_DISTANCES)
        gaps = np.concatenate([cdist(part, known).min(axis=1) for part in parts])
    while len(taken) < most and (apart := gaps > spacing).any():
        taken.append(int((gaps if furthest else apart).argmax()))
        gaps = np.minimum(gaps, cdist(points[taken[-1:]], points)[0])
    return rows[taken]
