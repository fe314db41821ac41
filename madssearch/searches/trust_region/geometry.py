"""Points that are evaluated to improve the models rather than the objective. Lengths are in trust radii."""

import numpy as np
from scipy.linalg import solve_triangular

from madssearch.core.arrays import Array, Mask
from madssearch.searches import tuning
from madssearch.searches.trust_region.fit import LocalFit
from madssearch.subproblems.sqp import Domain

# What a step along a bound can seem to cross it by.
_ROUNDING = 1e-9


def missing_point(fit: LocalFit, planned: list[Array]) -> Array | None:
    """A point in a direction that the known and the `planned` points leave open, if there is one."""
    region, view, domain = fit.region, fit.region.view, fit.domain()
    movable, others = domain.lower < domain.upper, np.reshape(planned, (-1, view.n))
    if not movable.any():
        return None
    cover, axes = _cover(np.vstack([fit.offsets, region.to_local(others)])[:, movable], 1.0)
    if cover[0] > tuning.ENOUGH_COVER:
        return None
    least_known = np.zeros((min(2, len(cover)), view.n))
    least_known[:, movable] = axes[:, :2].T
    points, is_new = _candidates(
        fit, domain, np.zeros(view.n), np.vstack([_variables(fit)[movable], least_known]), others
    )
    steps = region.to_local(points)
    # The leverage of each point in a linear regression.
    news = ((steps[:, movable] @ axes) ** 2 / (cover + 0.01 * tuning.ENOUGH_COVER)).sum(axis=1) * is_new
    if news.max() <= tuning.LEAST_LEVERAGE:
        return None
    return np.array(points[_most_telling(news, fit.merit(fit.model.predict(steps)))])


def stencil(fit: LocalFit, planned: list[Array], anchor: Array, distance: float, count: int) -> list[Array]:
    """Up to `count` points at this distance from the local point `anchor`, for slopes and then curvature.

    Each is where a random quadratic varies most, given the known, the `planned` and the earlier points.
    """
    region, view, domain = fit.region, fit.region.view, fit.domain(max(1.0, distance))
    movable, others = domain.lower < domain.upper, np.reshape(planned, (-1, view.n))
    if not movable.any():
        return []
    known = (np.vstack([fit.offsets, region.to_local(others)]) - anchor) / distance
    known = known[np.argsort((known**2).sum(axis=1), kind="stable")[: tuning.STENCIL_NEIGHBOURS]]
    least_known = np.zeros((min(1 + count, int(movable.sum())), view.n))
    least_known[:, movable] = _cover(known[:, movable], tuning.STENCIL_RADIUS)[1][:, : 1 + count].T
    scattered = view.state.rng.normal(size=(view.n + tuning.STENCIL_DIRECTIONS * count, view.n)) * movable
    scattered /= np.linalg.norm(scattered, axis=1, keepdims=True)
    directions = distance * np.vstack([_variables(fit)[movable], least_known, scattered])
    points, is_new = _candidates(fit, domain, anchor, directions, others)
    steps = region.to_local(points)
    merits, offsets = fit.merit(fit.model.predict(steps)), (steps - anchor) / distance

    # A Cholesky factorisation with pivoting: each row is what one more point explains of the candidates.
    errors = np.diag(tuning.STENCIL_REMAINDER * (known**2).sum(axis=1) ** 2 + 1e-8)
    factor = np.linalg.cholesky(_covariance(known, known) + errors)
    explained = np.zeros((len(known) + count, len(points)))
    explained[: len(known)] = solve_triangular(factor, _covariance(known, offsets), lower=True)
    squares = (offsets**2).sum(axis=1)
    news = (squares + tuning.STENCIL_CURVATURE * squares**2) / np.maximum(squares, 1) - (explained**2).sum(
        axis=0
    )
    chosen: list[Array] = []
    for row in range(len(known), len(explained)):
        if (news * is_new).max() <= 0:
            break
        best = _most_telling(news * is_new, merits)
        chosen.append(points[best])
        is_new &= (points != points[best]).any(axis=1)
        shared = _covariance(offsets[[best]], offsets)[0] - explained[:row, best] @ explained[:row]
        explained[row] = shared / np.sqrt(news[best] + tuning.STENCIL_REMAINDER)
        news -= explained[row] ** 2
    return chosen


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


def _cover(known: Array, unit: float) -> tuple[Array, Array]:
    """The spread of the near points along each of their principal axes, least first, and those axes."""
    lengths = np.maximum(unit * np.linalg.norm(known, axis=1), 1e-12)
    weighted = known * (np.minimum(1, tuning.NEAR / lengths) ** 2 / np.maximum(lengths, 1))[:, None]
    cover, axes = np.linalg.eigh(weighted.T @ weighted)
    return cover, axes


def _variables(fit: LocalFit) -> Array:
    """Unit steps along the variables themselves, which are possible even in a corner of the bounds."""
    steps: Array = (fit.region.inverse / np.linalg.norm(fit.region.inverse, axis=0)).T
    return steps


def _candidates(
    fit: LocalFit, domain: Domain, anchor: Array, steps: Array, planned: Array
) -> tuple[Array, Mask]:
    """The mesh points that these steps and their opposites lead to within the domain, and which are new."""
    region = fit.region
    steps = np.clip(np.vstack([steps, -steps]), domain.lower, domain.upper)
    if anchor.any():
        # A model step often ends on a bound. Steps across it slide along it, rather than stop short.
        steps = region.to_local(region.to_mesh(anchor + steps)) - anchor
    room = np.maximum(domain.limit - domain.matrix @ anchor, 1e-12)
    overshoot = (steps @ domain.matrix.T - _ROUNDING * anchor.any()) / room
    points = region.to_mesh(anchor + steps / np.maximum(overshoot.max(axis=1, initial=0), 1)[:, None])
    return points, region.view.is_new(points) & ~(points[:, None] == planned).all(axis=2).any(axis=1)


def _most_telling(news: Array, merits: Array) -> int:
    telling = np.flatnonzero(news > tuning.AS_TELLING * news.max())
    return int(telling[merits[telling].argmin()])


def _covariance(first: Array, second: Array) -> Array:
    """Of a random quadratic that is 0 at the origin. Far points are scaled down, for the sake of rounding."""
    products = first @ second.T
    lengths = (np.maximum(np.linalg.norm(points, axis=1), 1) for points in (first, second))
    covariance: Array = (products + tuning.STENCIL_CURVATURE * products**2) / np.outer(*lengths)
    return covariance
