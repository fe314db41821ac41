"""Descents for outputs with noise or jumps, where a small region shows nothing but those."""

from collections.abc import Callable
from dataclasses import replace
from itertools import cycle

import numpy as np
from scipy.spatial.distance import cdist

from madssearch.core.arrays import Indices
from madssearch.searches.plan import Plan
from madssearch.searches.trust_region.descent import Descent, Stopping
from madssearch.searches.trust_region.fit import Recipe, training_size
from madssearch.searches.view import ScaledView

# Rounds start from the best point at these radii in turn, in first frames.
_RADII = (1.0, 3.0, 0.25)
# A round ends at this share of its first radius, or after this many (n + 1) evaluations without a gain.
_SHRUNK, _PATIENCE = 0.05, 4
# Old points closer than this share of the radius count once, lest a cluster of them hide the trend.
_SPACING = 0.15
# A gain is clear if it exceeds the noise, and these shares of the descent so far and of a rival's lead.
# Smaller gains can go on for ever, while the budget would be better spent elsewhere.
_SHARE_OF_DESCENT, _SHARE_OF_LEAD = 0.01, 0.15


def rough_rounds(
    view: ScaledView,
    recipe: Recipe,
    stopping: Stopping,
    noise: float,
    watch: Callable[[Descent], None] = lambda descent: None,
) -> Plan:
    """Reopen the region again and again, until each radius in turn has brought no clear gain."""
    history = view.history

    def gained_on(row: int) -> bool:
        if history.maxcv[row] > 0:
            return bool(history.maxcv[view.incumbent] < 0.9 * history.maxcv[row])
        f = history.f[row]
        clear = max(
            noise, _SHARE_OF_DESCENT * abs(stopping.first_f - f), _SHARE_OF_LEAD * (f - stopping.rival)
        )
        return bool(history.f[row] - history.f[view.incumbent] > clear)

    vain = 0
    for radius in cycle(_RADII):
        if vain == len(_RADII) or view.state.converged:
            return
        turn = replace(recipe, fitted_flags=radius == max(_RADII))
        descent = Descent(view, turn, radius, stopping, noise, _thinned(view, _SPACING * radius))
        watch(descent)
        vain += 1
        mark, since = view.incumbent, len(history)
        for move in descent.run():
            yield move
            if gained_on(mark):
                mark, since, vain = view.incumbent, len(history), 0
            if len(history) - since > _PATIENCE * (view.n + 1) or descent.region.radius < _SHRUNK * radius:
                break


def _thinned(view: ScaledView, spacing: float) -> Indices:
    """The incumbent, and the rows near it that keep `spacing` from every nearer one kept."""
    most = 3 * training_size(view.n)
    distances = np.linalg.norm(view.points - view.x, axis=1)
    rest = np.argsort(distances, kind="stable")
    rest, kept = rest[distances[rest] >= spacing][: 5 * most], [view.incumbent]
    while rest.size and len(kept) < most:
        kept.append(int(rest[0]))
        rest = rest[cdist(view.points[rest[:1]], view.points[rest])[0] >= spacing]
    return np.array(kept)
