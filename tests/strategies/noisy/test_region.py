import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from madssearch.strategies.noisy.region import SamplingRegion


@given(seed=st.integers(0, 999))
def test_samples_keep_to_bounds_grids_and_linear_constraints(make_problem, seed):
    rng = np.random.default_rng(seed)
    problem = make_problem(3, lower=[0, -5, -5], upper=5, granularity=[0, 1, 0], linear=[1, 1, 1, 0.5])
    region = SamplingRegion.first(problem, problem.starts[0]).stretched(rng.normal(size=(3, 3)))
    points = region.sample(rng, 20, None)
    assert len(points) >= 5 and (points[:, 0] >= 0).all() and (points.sum(axis=1) <= 0.5).all()
    assert (points[:, 1] % 1 == 0).all()


def test_a_stretch_gives_the_ellipsoid_that_it_describes(problem):
    stretch = np.array([[2.0, 1.0], [0.0, 0.5]])
    region = SamplingRegion.first(problem, problem.starts[0]).stretched(stretch)
    assert region.shape @ region.shape.T == pytest.approx(stretch @ stretch.T)
    assert region.coordinates(region.points(np.eye(2))) == pytest.approx(np.eye(2))
