from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from madssearch.frontends.inputs import make_problem

pytestmark = pytest.mark.filterwarnings("ignore:x0")
ONES, CUBE = np.ones(4), [(0, 1)] * 4


def space(x0, bounds, constraints, **options):
    return make_problem(x0, bounds, constraints=constraints, **options)


def inside(problem, scaled):
    """Which scaled points meet the bounds and rows that searches are shown."""
    (lower, upper), (matrix, limit) = problem.scaled_bounds, problem.scaled_linear
    in_box = ((lower - 1e-9 <= scaled) & (scaled <= upper + 1e-9)).all(axis=1)
    return in_box & (scaled @ matrix.T <= limit + 1e-9).all(axis=1)


@pytest.mark.parametrize(
    ("constraints", "dimension"),
    [
        (LinearConstraint(ONES, ub=1), 4),
        (LinearConstraint(ONES, 1, 1), 3),
        (LinearConstraint([ONES, -ONES], ub=[1, -1]), 3),
        (LinearConstraint(ONES, 1 - 1e-13, 1 + 1e-13), 3),
        (LinearConstraint([ONES, 3 * ONES, ONES / 3], [1, 3, 0.3333333], [1, 3, 0.3333333]), 3),
        (LinearConstraint([[1, 2, 3, 0], [0.3333333, 0.6666667, 1, 0]], [1.5, 0.5], [1.5, 0.5]), 3),
        (LinearConstraint([[1, -1, 0, 0], [0, 1, -1, 0], [-1, 0, 1, 0]], ub=0), 2),
        (LinearConstraint([1, 1, 0, 0], ub=0), 2),
        ([LinearConstraint(ONES, 1, 1), LinearConstraint([1, 1, 0, 0], lb=1)], 1),
        (LinearConstraint(ONES, lb=4), 0),
    ],
)
def test_each_stated_or_implied_equality_removes_an_axis(constraints, dimension):
    problem = space([0.25] * 4, CUBE, constraints)
    assert problem.free.size == dimension
    assert problem.allows(problem.starts[0])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans())
def test_the_axes_span_the_plane_and_their_limits_are_the_bounds(seed, count, as_pairs):
    rng = np.random.default_rng(seed)
    sizes = 10.0 ** rng.integers(-9, 10, 5)
    matrix = rng.normal(size=(count, 5)) / sizes * 10.0 ** rng.integers(-3, 4, (count, 1))
    value = matrix @ (sizes * rng.uniform(0.3, 0.7, 5))
    pairs = LinearConstraint(np.vstack([matrix, -matrix]), ub=np.append(value, -value))
    bounds = np.column_stack([0 * sizes, sizes])
    problem = space(
        sizes * rng.random(5), bounds, pairs if as_pairs else LinearConstraint(matrix, value, value)
    )
    assert problem.free.size == 5 - count
    scaled = rng.normal(scale=3, size=(100, 5 - count))
    points = problem.from_scaled(scaled)
    assert (np.abs(points @ matrix.T - value) <= 1e-12 * np.abs(matrix) @ sizes).all()
    assert problem.to_scaled(points) == pytest.approx(scaled, abs=1e-9)
    in_bounds = ((points >= 0) & (points <= sizes)).all(axis=1)
    assert (inside(problem, scaled) == in_bounds).all() and (problem.allows(points) == in_bounds).all()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 2), st.sampled_from([0, 0, 0.5]))
def test_on_grids_the_axes_reach_the_points_that_brute_force_finds(seed, count, half_width):
    rng = np.random.default_rng(seed)
    steps, counts = rng.choice([1, 0.5, 2, 0.1], 4), np.array(list(product(range(6), repeat=4)))
    whole = rng.integers(-7, 8, (count, 4))
    value = whole @ rng.integers(0, 6, 4)
    wanted = counts[(counts @ whole.T == value).all(axis=1)]
    rows = LinearConstraint(whole / steps, value - half_width, value + half_width)
    problem = space(np.zeros(4), np.column_stack([0 * steps, 5 * steps]), rows, granularity=steps)
    axes = problem.axes
    assert axes.free.size <= 4 - np.linalg.matrix_rank(whole)
    ranges = [np.arange(*ends) for ends in zip(axes.lower, axes.upper + 1e-9, steps[axes.free], strict=True)]
    points = problem.at(np.array(list(product(*ranges))))
    assert np.allclose(points / steps @ whole.T, value)
    found = (points[problem.allows(points)] / steps).round().astype(int)
    assert sorted(found.tolist()) == wanted.tolist()


@pytest.mark.parametrize("half_width", [1e-3, 1e-6, 1e-9])
def test_a_thin_slab_becomes_an_axis_of_ten_first_steps(half_width):
    problem = space([0.25] * 4, CUBE, LinearConstraint(ONES, 1 - half_width, 1 + half_width))
    assert np.ptp(problem.scaled_bounds, axis=0) == pytest.approx([10] * 4, rel=1e-3)
    ends = [problem.from_scaled(np.diag(bound)) for bound in problem.scaled_bounds]
    assert np.ptp(np.vstack(ends).sum(axis=1)) == pytest.approx(2 * half_width, rel=1e-3)
    assert all(problem.meets_linear(points).all() for points in ends)


def test_open_variables_take_their_scale_from_the_start_in_the_plane():
    assert space([0] * 4, None, LinearConstraint(ONES, 4e6, 4e6)).scale == pytest.approx([1e5] * 4)


def test_variables_that_constraints_confine_get_a_scale_to_match():
    problem = space([0] * 4, [(0, 4e10)] * 4, LinearConstraint(ONES, ub=1))
    assert problem.free.size == 4
    assert problem.scale == pytest.approx([0.1] * 4)


@pytest.mark.parametrize(
    ("constraints", "options"),
    [
        ([LinearConstraint(ONES, 1, 1), LinearConstraint(ONES, 1.001, 1.001)], {}),
        (LinearConstraint(ONES, 5, 5), {}),
        (LinearConstraint([0, 0, 0, 0], 1, 1), {}),
        (LinearConstraint(2 * ONES, 3, 3), {"integrality": True}),
    ],
)
def test_equalities_that_no_point_meets_are_refused(constraints, options):
    with pytest.raises(ValueError, match="no point"):
        space([0] * 4, CUBE, constraints, **options)


@pytest.mark.parametrize(
    ("value", "options"), [(4.0000005, {}), (2.0000005, {"integrality": True}), (-5e-7, {})]
)
def test_an_equality_that_can_be_met_only_within_its_tolerance_is(value, options):
    problem = space([0.5] * 4, CUBE, LinearConstraint(ONES, value, value), **options)
    assert abs(problem.starts[0].sum() - value) <= 1e-6
