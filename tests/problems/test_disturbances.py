import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from madssearch_problems import get


@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4), st.integers(0, 100))
def test_noise_depends_on_the_point_and_the_seed_alone(point, seed):
    problem, x = get("rosen-suzuki-noisy"), np.array(point)
    first, other, again = (problem.with_seed(s).fun(x)[0] for s in (seed, seed + 1, seed))
    assert first == again != other


def test_noise_has_the_stated_size():
    problem, points = get("rosen-suzuki-noisy"), np.random.default_rng(0).uniform(-3, 3, (500, 4))
    seen, exact = (np.array([np.append(*fun(x)) for x in points]) for fun in (problem.fun, problem.exact))
    assert ((seen - exact) / (1 + np.abs(exact))).std(axis=0) == pytest.approx(1e-3, rel=0.1)


@pytest.mark.parametrize(("name", "share"), [("crescent5-flaky", 0.2), ("rosen-suzuki-failing", 0.28)])
def test_the_stated_share_of_points_fail(name, share):
    problem = get(name)
    points = np.random.default_rng(0).uniform(-3, 3, (1000, problem.n))
    assert np.mean([np.isnan(problem.fun(x)[0]) for x in points]) == pytest.approx(share, abs=0.04)


def test_rounding_keeps_significant_digits():
    problem = get("hs19-rounded")
    f, c = problem.fun(problem.x0)
    assert (f, *c) == (-1809, -128.7, 116.7)
