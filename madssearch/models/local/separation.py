"""The local model of hidden constraints: planes that separate failed points from those that worked."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from madssearch.core.arrays import Array

# A margin thinner than this, in trust radii, is no evidence of a boundary.
_THINNEST_MARGIN = 1e-4
# A cut lies this share of the way from the last good point to the first bad one.
_TOWARDS_FAILURE = 0.3


@dataclass(frozen=True, eq=False)
class Plane:
    """Good points have `normal @ x ≤ good`, and `count` bad ones have `normal @ x ≥ bad`."""

    normal: Array
    good: float
    bad: float
    count: int


def cuts(planes: list[Plane], n: int) -> tuple[Array, Array]:
    """A and b of the linear constraints A x ≤ b that keep a step on the good side of the planes."""
    limits = [plane.good + _TOWARDS_FAILURE * (plane.bad - plane.good) for plane in planes]
    return np.reshape([plane.normal for plane in planes], (len(planes), n)), np.array(limits)


def separating_planes(good: Array, bad: Array, most: int) -> list[Plane]:
    """Maximum-margin planes, each behind as many bad points as can share one; the first ones count most.

    A bad point in the midst of good ones, as random failures are, gets no plane.
    """
    groups: list[tuple[list[Array], Plane]] = []
    for point in bad:
        for index, (members, plane) in enumerate(groups):
            joint: Plane | None = replace(plane, count=plane.count + 1)
            if plane.normal @ point < plane.bad:
                joint = _separate(good, np.array([*members, point]))
            if joint is not None:
                groups[index] = [*members, point], joint
                break
        else:
            if len(groups) < most and (alone := _separate(good, point[None])) is not None:
                groups.append(([point], alone))
    return [plane for _, plane in groups]


def _separate(good: Array, bad: Array) -> Plane | None:
    """The hard-margin plane, which is normal to the shortest segment between the two convex hulls."""
    points = np.vstack([bad, -good])
    is_bad = np.arange(len(points)) < len(bad)
    # Two heavy rows make the weights of each hull sum to 1.
    heavy = 1e3 * (1 + np.abs(points).max())
    system = np.vstack([points.T, heavy * is_bad, heavy * ~is_bad])
    target = np.concatenate([np.zeros(good.shape[1]), [heavy, heavy]])
    try:
        gap = nnls(system, target)[0] @ points
    except RuntimeError:
        return None
    normal = gap / max(float(np.linalg.norm(gap)), _THINNEST_MARGIN)
    last_good, first_bad = float((good @ normal).max()), float((bad @ normal).min())
    return Plane(normal, last_good, first_bad, len(bad)) if first_bad - last_good > _THINNEST_MARGIN else None
