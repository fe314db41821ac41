"""Descents for outputs with noise or jumps, where a small region shows nothing but those."""

from dataclasses import replace
from itertools import cycle

import numpy as np

from madssearch.core.arrays import Indices
from madssearch.searches import tuning
from madssearch.searches.plan import Plan
from madssearch.searches.thinning import thinned
from madssearch.searches.trust_region.descent import Descent
from madssearch.searches.trust_region.fit import training_size
from madssearch.searches.trust_region.options import TrustRegionOptions
from madssearch.searches.trust_region.stopping import Patience, Stopping
from madssearch.searches.view import ScaledView


def rough_rounds(view: ScaledView, options: TrustRegionOptions, stopping: Stopping, noise: float) -> Plan:
    """Reopen the region again and again, until each radius in turn has brought no clear gain."""
    vain = 0
    for radius in cycle(tuning.ROUGH_RADII):
        if vain == len(tuning.ROUGH_RADII) or view.state.converged:
            return
        turn = replace(options, fitted_flags=radius == max(tuning.ROUGH_RADII))
        descent = Descent(view, turn, radius, stopping, noise, _spaced(view, tuning.ROUGH_SPACING * radius))
        patience = Patience(stopping, tuning.ROUGH_PROGRESS, tuning.ROUGH_PATIENCE, view.incumbent, noise)
        for move in descent.run():
            yield move
            if patience.is_over(view.incumbent) or descent.region.radius < tuning.ROUGH_SHRUNK * radius:
                yield from descent.restore_feasibility()
                break
        vain = 0 if patience.made_progress else vain + 1


def _spaced(view: ScaledView, spacing: float) -> Indices:
    """The incumbent, and the rows near it that keep `spacing` from every nearer one kept."""
    most = 3 * training_size(view.n)
    distances = np.linalg.norm(view.points - view.x, axis=1)
    rest = np.argsort(distances, kind="stable")
    rest = rest[distances[rest] >= spacing][: 5 * most]
    return thinned(view.points, np.append(view.incumbent, rest), most, spacing)
