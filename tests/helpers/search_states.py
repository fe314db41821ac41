"""Real search states that hold given evaluations, for tests of the parts of a search.

In the default bounds the first frame is 1, so from a start at the origin scaled points are the user's own.
"""

import numpy as np
import pytest

from madssearch import minimize
from madssearch.searches.trust_region.fit import LocalFit
from madssearch.searches.trust_region.kinks import KinkDetector
from madssearch.searches.trust_region.options import TrustRegionOptions
from madssearch.searches.trust_region.shape import Ellipsoid, Logarithms
from madssearch.searches.view import ScaledView


class _Reached(Exception):
    pass


def run_from(fun, points, search, **options):
    """A run that starts at the first of these points, and has all of them for nothing."""
    points = np.array(points, dtype=float)
    given = {"bounds": [(-5, 5)] * points.shape[1], "max_evals": 1000, **options}
    return minimize(fun, points[0], initial=[(x, fun(x)) for x in points], search=search, **given)


def state_with(fun, points, **options):
    """What the first search step of that run sees."""

    def stop(state):
        raise _Reached(state)

    with pytest.raises(_Reached) as reached:
        run_from(fun, points, stop, **options)
    return reached.value.args[0]


def ball(state, radius=1.0):
    """A round trust region about the first point."""
    view = ScaledView.of(state)
    return Ellipsoid(view, Logarithms(view, True), view.points[0], radius, np.eye(view.n), np.ones(view.n))


def fit_with(fun, points, radius=1.0, **options):
    """The default models about the first point."""
    region = ball(state_with(fun, points, **options), radius)
    return LocalFit(region, 0, np.arange(len(points)), TrustRegionOptions(), 1.0, KinkDetector())


def cloud(seed, count=14, n=2, reach=1.0):
    """The origin, then random points."""
    return np.vstack([np.zeros(n), np.random.default_rng(seed).uniform(-reach, reach, (count - 1, n))])
