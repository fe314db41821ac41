"""Points that are evaluated to improve the models rather than the objective. Lengths are in trust radii."""

import numpy as np

from madssearch.core.arrays import Array
from madssearch.searches import tuning
from madssearch.searches.trust_region.fit import LocalFit


def missing_point(fit: LocalFit, planned: list[Array]) -> Array | None:
    """A point in a direction that the known and the `planned` points leave open, if there is one."""
    return _most_telling(fit, planned, np.zeros(fit.region.view.n), spare=False)


def spare_point(fit: LocalFit, planned: list[Array], anchor: Array) -> Array | None:
    """A point near the local point `anchor`, in the direction that is known least there."""
    return _most_telling(fit, planned, anchor, spare=True)


def retreat_point(fit: LocalFit, failed: Array, failures: int) -> Array | None:
    """A step that `failed`, drawn back behind its plane, and further with each of the `failures` in a row.

    Good points near the centre say little about the tilt of a plane. One out there, beside a bad one, does.
    """
    step = fit.region.to_local(failed)
    crossed = [plane for plane in fit.heeded_planes() if plane.count > 1 and plane.normal @ step > plane.good]
    if not crossed:
        return None
    plane = max(crossed, key=lambda plane: plane.count)
    depth = min(tuning.FIRST_RETREAT * 2 ** (failures - 1), 1.0) * np.linalg.norm(step)
    point = fit.region.to_mesh(step - (plane.normal @ step - plane.good + depth) * plane.normal)
    return point if fit.region.view.is_new(point)[0] else None


def _most_telling(fit: LocalFit, planned: list[Array], anchor: Array, *, spare: bool) -> Array | None:
    region, view, domain = fit.region, fit.region.view, fit.domain()
    movable, others = domain.lower < domain.upper, np.reshape(planned, (-1, view.n))
    if not movable.any():
        return None
    known = np.vstack([fit.offsets, region.to_local(others)]) - anchor
    lengths = np.maximum(np.linalg.norm(known, axis=1), 1e-12)
    weighted = (
        known[:, movable] * (np.minimum(1, tuning.NEAR / lengths) ** 2 / np.maximum(lengths, 1))[:, None]
    )
    cover, axes = np.linalg.eigh(weighted.T @ weighted)
    if cover[0] > tuning.ENOUGH_COVER and not spare:
        return None

    least_known = np.zeros((min(2, len(cover)), view.n))
    least_known[:, movable] = axes[:, :2].T
    # Along the variables themselves a step is always possible, even in a corner of the bounds.
    variables = (region.inverse / np.linalg.norm(region.inverse, axis=0)).T[movable]
    directions = np.vstack([variables, least_known])
    if spare:
        scattered = view.state.rng.normal(size=(view.n + len(others), view.n)) * movable / np.sqrt(view.n)
        directions = tuning.SPARE_DISTANCE * np.vstack([directions, scattered])
    steps = np.clip(np.vstack([directions, -directions]), domain.lower, domain.upper)
    overshoot = steps @ domain.matrix.T / np.maximum(domain.limit - domain.matrix @ anchor, 1e-12)
    points = region.to_mesh(anchor + steps / np.maximum(overshoot.max(axis=1, initial=0), 1)[:, None])

    steps = region.to_local(points)
    # The leverage of each point in a linear regression.
    news = (((steps - anchor)[:, movable] @ axes) ** 2 / (cover + 0.01 * tuning.ENOUGH_COVER)).sum(axis=1)
    news *= view.is_new(points) & ~(points[:, None] == others).all(axis=2).any(axis=1)
    if news.max() <= (0 if spare else tuning.LEAST_LEVERAGE):
        return None
    telling = np.flatnonzero(news > tuning.AS_TELLING * news.max())
    return np.array(points[telling[fit.merit(fit.model.predict(steps[telling])).argmin()]])
