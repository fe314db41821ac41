"""Points that refresh the slopes in many variables, where one teaches too little to be worth a new fit."""

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.searches import tuning
from madssearch.searches.trust_region.fit import LocalFit


def survey(fit: LocalFit, planned: list[Array]) -> list[Array]:
    """At first a step in each variable, which shows what each output depends on. Later a share of them."""
    region, view = fit.region, fit.region.view
    known = np.vstack([fit.offsets, region.to_local(np.reshape(planned, (-1, view.n)))])
    lengths = np.linalg.norm(region.axes, axis=1)
    if fit.point_count <= view.n:
        unmoved = np.flatnonzero(np.abs(known @ region.axes.T).max(axis=0) < 1e-9 * lengths)
        return _placed(fit, _along(fit, unmoved, tuning.FIRST_SURVEY_RADIUS))
    # A variable on a bound is likely to stay there, and one on a grid cannot share a short step with others.
    room = np.minimum(*region.room()) * np.sqrt(view.n) / lengths
    is_free = (room > tuning.ON_BOUND) & (view.granularity == 0)
    shares = np.where(room > tuning.ON_BOUND, tuning.SURVEY_SHARE, tuning.SURVEY_SHARE_ON_BOUND)
    alone = np.flatnonzero(~is_free & (view.state.rng.random(view.n) < shares))

    basis = np.linalg.qr(region.inverse[:, is_free]).Q
    # The error of a slope grows with the distance of the point that tells it.
    seen = known @ basis / np.maximum((known**2).sum(axis=1, keepdims=True), tuning.SURVEY_RADIUS**2)
    least_seen = _least_seen(seen, survey_size(seen.shape[1]), view.state.rng) @ basis.T
    steps = [tuning.SURVEY_RADIUS * least_seen, _along(fit, alone, tuning.SURVEY_RADIUS)]
    return _placed(fit, np.vstack(steps))


def survey_size(n: int) -> int:
    return max(1, int(tuning.SURVEY_SHARE * n))


def _least_seen(seen: Array, count: int, rng: np.random.Generator) -> Array:
    """Orthogonal directions, drawn mostly from where the rows of `seen` spread least.

    The principal axes themselves would often be the variables, along which a saddle may show nothing.
    """
    spreads, axes = np.linalg.eigh(seen.T @ seen)
    odds = np.maximum(spreads, 1e-6 * spreads.max(initial=1e-100)) ** -tuning.SURVEY_FOCUS
    basis = np.linalg.qr(axes @ (odds[:, None] * rng.normal(size=(len(odds), count)))).Q
    directions: Array = (basis * rng.choice([-1, 1], basis.shape[1])).T
    return directions


def _along(fit: LocalFit, variables: Indices, radius: float) -> Array:
    """Local steps that each change one of these variables, and by at least a step of its mesh."""
    region, view = fit.region, fit.region.view
    least = view.mesh / region.logs.stretch(region.centre)
    sizes = np.maximum(radius / np.linalg.norm(region.inverse, axis=0), least)
    steps: Array = (region.inverse * sizes).T[variables]
    return steps


def _placed(fit: LocalFit, steps: Array) -> list[Array]:
    """For each step or its opposite the mesh point, whichever is new and is cut short less."""
    region, view = fit.region, fit.region.view
    if not len(steps):
        return []
    points = region.to_mesh(np.vstack([steps, -steps]))
    reached = region.to_local(points)
    shares = (reached.reshape(2, *steps.shape) * [steps, -steps]).sum(axis=2) / (steps**2).sum(axis=1)
    for plane in fit.heeded_planes():
        shares /= 1 + (reached @ plane.normal > plane.good).reshape(2, -1)
    shares = np.minimum(shares, tuning.FULL_STEP) * view.is_new(points).reshape(2, -1)
    chosen = shares.argmax(axis=0) * len(steps) + np.arange(len(steps))
    return list(points[chosen[shares.max(axis=0) > 0]])
