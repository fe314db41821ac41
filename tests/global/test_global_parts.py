"""The merits, samplers, subproblems and model choice behind the global searches."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from madssearch.models.outliers import clip_outliers, compress_high
from madssearch.models.rbf_interpolant import RBFInterpolant
from madssearch.models.selection import SelectedKriging, SelectedRBF
from madssearch.searches.global_.rbf import Scale
from madssearch.subproblems import merits, samplers
from madssearch.subproblems.local_region import spanning_radius, spans_positively
from madssearch.subproblems.solver import Region
from madssearch.subproblems.tree_search import tree_search

SEEDS = st.integers(0, 999)


def test_the_weighted_score_is_the_formula():
    score = merits.weighted_score(np.array([10.0, 20, 30]), np.array([1.0, 5, 2]), 0.8)
    assert score == pytest.approx([0.2, 0.4, 0.8 + 0.2 * 0.75])


def test_bumpiness_is_the_growth_of_the_seminorm_when_the_target_is_added():
    rng = np.random.default_rng(0)
    points, values, samples = rng.random((8, 2)), rng.random((8, 1)), rng.random((5, 2))
    model = RBFInterpolant(points, values)
    predicted = model.predict(samples)[:, 0]
    target = predicted.min() - 0.5 * (2 - predicted.min())

    def seminorm(x, y):
        kernel, tail = (cdist(x, x) / model.width) ** 3, np.column_stack([np.ones(len(x)), x])
        weights = np.linalg.solve(np.block([[kernel, tail], [tail.T, np.zeros((3, 3))]]), [*y, 0, 0, 0])[:-3]
        return weights @ kernel @ weights

    growth = [
        seminorm(np.vstack([points, x]), [*values.flat, target]) - seminorm(points, values.flat)
        for x in samples
    ]
    assert np.exp(merits.bumpiness(predicted, model.squared_power(samples), 2, 0.5)) == pytest.approx(growth)


def test_cors_takes_the_lowest_sample_that_is_far_enough():
    values, distances = np.array([0.0, 1, 2]), np.array([0.1, 0.5, 1])
    assert [merits.cors(values, distances, beta).argmin() for beta in (0.9, 0.25, 0)] == [2, 1, 0]


def test_quality_is_the_integral_of_the_distance_removed():
    # Data at 0 and 1: a point in the middle halves the mean distance of 1/4.
    samples = np.linspace(0, 1, 1001)[:, None]
    distances = np.minimum(samples, 1 - samples)[:, 0]
    flat = merits.quality(samples, np.zeros(1001), distances, 5)
    assert flat.argmin() == 500 and flat.min() == pytest.approx(-1 / 8, abs=1e-3)
    assert merits.quality(samples, samples[:, 0], distances, 10).argmin() < 300


def test_the_weighted_distance_moves_from_the_widest_gap_to_the_lowest_prediction():
    values, distances = np.array([0.0, 1]), np.array([0.1, 0.5])
    assert [merits.weighted_distance(values, distances, c).argmin() for c in (0, 6)] == [1, 0]


def test_fewer_violated_constraints_come_before_a_smaller_violation():
    c = np.array([[0.1, 0.1], [9, -1], [3, -1], [-1, -1]])
    assert merits.least_violation(c).argsort().tolist() == [3, 2, 1, 0]


def test_the_scale_doubles_and_halves_within_its_limits():
    scale, values = Scale(7), []
    for success in [True] * 9 + [False] * 7:
        scale.record(success)
        values.append(scale.value)
    assert values == [0.2] * 2 + [0.4] * 3 + [0.8] * 10 + [0.4]
    while not scale.exhausted:
        scale.record(False)
    assert scale.value == 1e-5


def test_pattern_steps_are_the_axes_and_the_diagonal_halved_repeatedly():
    steps = samplers.pattern_steps(12, np.array([1.0, 2.0]), np.eye(2))
    first = np.array([[1, 0], [0, 2], [1, 2], [-1, 0], [0, -2], [-1, -2]])
    assert np.array_equal(steps, np.vstack([first, first / 2]))
    axes = samplers.random_axes(5, np.random.default_rng(0))
    assert np.allclose(axes @ axes.T, np.eye(5))


def test_random_steps_are_uniform_for_integers_and_gaussian_otherwise():
    steps = samplers.random_steps(
        5000, np.array([2.0, 3.0]), np.array([True, False]), np.random.default_rng(0)
    )
    assert np.abs(steps[:, 0]).max() <= 2 and steps.std(axis=0) == pytest.approx([2 / 3**0.5, 3], rel=0.05)


def test_crossover_parents_win_tournaments_of_four():
    children = samplers.crossover(5000, np.linspace(0, 1, 500)[:, None], np.random.default_rng(0))
    assert children.mean() == pytest.approx(1 / 5, abs=0.01)


@given(SEEDS)
def test_tree_search_matches_enumeration_on_a_convex_problem(seed):
    rng = np.random.default_rng(seed)
    centre, matrix = rng.uniform(0, 4, 3), np.eye(3) + 0.4 * rng.normal(size=(3, 3))

    def function(x):
        return (((x - centre) @ matrix) ** 2).sum(axis=1), x.sum(axis=1, keepdims=True) - 5.5

    grid = np.array([x for x in product(range(5), repeat=3) if sum(x) <= 5.5])
    found = tree_search(function, Region(np.zeros(3), np.full(3, 4.0)), np.ones(3), np.zeros(3), 60, rng)
    assert function(np.round(found[:1]))[0] == pytest.approx(function(grid)[0].min())


@given(SEEDS, st.integers(1, 4), st.integers(1, 10))
def test_the_positive_span_test_agrees_with_linear_programming(seed, n, count):
    directions = np.random.default_rng(seed).normal(size=(count, n))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    axes = np.vstack([np.eye(n), -np.ones(n)])
    reachable = all(linprog(np.zeros(count), A_eq=directions.T, b_eq=axis).success for axis in axes)
    assert spans_positively(directions) == reachable


def test_the_local_region_reaches_the_neighbour_or_the_bound_that_closes_it():
    offsets = np.array([[0, 0], [0.1, 0], [0, 0.2], [0, -0.3], [0.35, 0.35], [-0.4, 0.1], [-0.9, 0]])
    none = np.empty((0, 2)), np.empty(0)
    assert spanning_radius(offsets, *none) == 0.4
    assert spanning_radius(offsets[:5], *none) is None
    assert spanning_radius(offsets, np.array([[-1.0, 0]]), np.zeros(1)) == 0.3


def test_outliers_are_clipped_above_the_third_quartile():
    assert clip_outliers(np.array([-100.0, 2, 3, 4, 100])).tolist() == [-100, 2, 3, 4, 7]
    assert clip_outliers(np.array([1.0, 1, 1, 1, 5])).tolist() == [1, 1, 1, 1, 5]


def test_compression_keeps_the_order_and_the_lower_half():
    assert compress_high(np.array([0.0, 1, 2, 4, 1e12])) == pytest.approx(
        [0, 1, 2, 2 + 2 * np.log(2), 55.8757]
    )


@pytest.mark.parametrize("kind", [SelectedKriging, SelectedRBF])
def test_the_chosen_model_suits_a_smooth_function_and_scales_with_it(kind):
    rng = np.random.default_rng(0)
    points, probes = rng.random((40, 2)), rng.uniform(0.2, 0.8, (20, 2))

    def f(x):
        return np.sin(3 * x).prod(axis=1, keepdims=True)

    model, scaled = kind(), kind()
    model.fit(points, f(points), True)
    scaled.fit(points, 100 * f(points), True)
    cubic_error = np.abs(RBFInterpolant(points, f(points)).predict(probes) - f(probes)).max()
    assert np.abs(model.predict(probes) - f(probes)).max() < cubic_error / 2
    assert scaled.uncertainty(probes) == pytest.approx(100 * model.uncertainty(probes), rel=0.01)
