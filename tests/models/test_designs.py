from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from madssearch.models import designs

SIZES = st.integers(1, 40), st.integers(1, 12)


@pytest.mark.parametrize("name", designs.DESIGNS)
@settings(max_examples=8, deadline=None)
@given(*SIZES)
def test_a_design_is_distinct_points_in_the_cube_and_repeats_with_its_seed(name, count, n):
    points, again = (designs.DESIGNS[name](count, n, np.random.default_rng(1)) for _ in range(2))
    assert np.array_equal(points, again)
    assert points.shape[1] == n and ((points >= 0) & (points <= 1)).all()
    assert len(np.unique(points, axis=0)) == len(points)
    assert count / 2 < len(points) <= count if name == "factorial" else len(points) == count


@pytest.mark.parametrize("name", ["maximin", "symmetric", "entropy"])
@settings(max_examples=8, deadline=None)
@given(*SIZES)
def test_a_hypercube_has_one_point_in_each_slice(name, count, n):
    points = designs.DESIGNS[name](count, n, np.random.default_rng(2))
    assert np.allclose(np.sort(points, axis=0), (np.arange(count)[:, None] + 0.5) / count)


@given(*SIZES)
def test_the_symmetric_hypercube_is_its_own_reflection(count, n):
    points = designs.symmetric_hypercube(count, n, np.random.default_rng(3))
    assert np.allclose(points + points[::-1], 1)


def test_maximin_spreads_wider_than_nearly_every_plain_hypercube():
    rng = np.random.default_rng(4)
    plain = [pdist(designs.latin_hypercube(20, 3, rng)).min() for _ in range(100)]
    assert pdist(designs.maximin_hypercube(20, 3, rng)).min() > np.quantile(plain, 0.99)


def test_sobol_is_more_even_than_random_points():
    rng = np.random.default_rng(5)
    random = min(qmc.discrepancy(rng.random((50, 3))) for _ in range(20))
    assert qmc.discrepancy(designs.sobol(50, 3, rng)) < random


def test_the_full_factorial_is_the_cell_centres():
    points = designs.factorial(7, 2, np.random.default_rng(0))
    assert np.allclose(np.unique(points, axis=0), [[a / 6, b / 4] for a in (1, 3, 5) for b in (1, 3)])


def test_the_fractional_factorial_has_balanced_orthogonal_columns():
    signs = 4 * designs.factorial(20, 11, np.random.default_rng(0)) - 2
    assert np.array_equal(signs.T @ signs, 16 * np.eye(11)) and not signs.sum(axis=0).any()


def correlation(a, b):
    return np.exp(-designs.roughness(*b.shape) * ((a[:, None] - b) ** 2).sum(axis=2))


def test_the_integrated_variance_is_the_mean_kriging_variance_over_a_fine_grid():
    points, grid = (
        np.random.default_rng(6).random((7, 2)),
        (np.indices((200, 200)).reshape(2, -1).T + 0.5) / 200,
    )
    cross = correlation(grid, points)
    variances = 1 - (cross @ np.linalg.inv(correlation(points, points)) * cross).sum(axis=1)
    assert designs.integrated_variance(points) == pytest.approx(variances.mean(), rel=1e-4)


def test_the_entropy_of_two_points_has_its_closed_form():
    points = np.array([[0.2, 0.3], [0.5, 0.7]])
    assert designs.negative_entropy(points) == pytest.approx(-np.log(1 - np.exp(-3 * 0.25) ** 2))


CRITERIA = [("imse", designs.integrated_variance), ("entropy", designs.negative_entropy)]


@pytest.mark.parametrize(("name", "criterion"), CRITERIA)
def test_a_small_statistical_design_is_among_the_best_of_all_hypercubes(name, criterion):
    values = [criterion((np.column_stack([range(6), order]) + 0.5) / 6) for order in permutations(range(6))]
    found = criterion(designs.DESIGNS[name](6, 2, np.random.default_rng(7)))
    assert found <= np.quantile(values, 0.02) + 1e-12


@pytest.mark.parametrize(("name", "criterion"), CRITERIA)
def test_a_statistical_design_beats_every_other_hypercube_at_its_own_criterion(name, criterion):
    rng = np.random.default_rng(8)
    others = [designs.DESIGNS[other](20, 4, rng) for other in ["maximin", "symmetric"] * 5]
    assert criterion(designs.DESIGNS[name](20, 4, rng)) < min(map(criterion, others))


def test_a_large_statistical_design_never_factorises_its_correlations():
    assert designs.optimal_hypercube(pytest.fail, 1000, 3, np.random.default_rng(9)).shape == (1000, 3)
