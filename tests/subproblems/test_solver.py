import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from madssearch.subproblems import solver
from madssearch.subproblems.solver import Effort, SubproblemBox


def solve(function, *rest):
    return solver.solve(lambda points: np.column_stack(function(points)), *rest)


def box(n, **known):
    return SubproblemBox(np.full(n, -2.0), np.full(n, 2.0), **known)


def sum_in_ball(points):
    return points.sum(axis=1), (points**2).sum(axis=1, keepdims=True) - 1


def test_finds_the_optimum_on_a_curved_constraint():
    found = solve(sum_in_ball, box(10), np.zeros(10), np.random.default_rng(0), Effort(gradients=30))
    assert found.violation[0] == 0
    np.testing.assert_allclose(found.objective[0], -np.sqrt(10), rtol=1e-5)


def test_finds_a_corner_of_many_constraints_from_outside():
    corner = np.linspace(-1, 1, 8)
    found = solve(
        lambda x: (-1e-12 * x.sum(axis=1), 1e9 * (x - corner)),
        box(8),
        np.full(8, 2.0),
        np.random.default_rng(0),
        Effort(),
    )
    assert found.violation[0] == 0
    np.testing.assert_allclose(found.points[0], corner, atol=1e-6)


def test_without_a_feasible_point_the_least_violation_comes_first():
    found = solve(lambda x: (x[:, 0], 3 - x[:, :1]), box(2), np.zeros(2), np.random.default_rng(0), Effort())
    np.testing.assert_allclose(found.violation[0], 1)


def test_continuous_variables_are_optimised_for_the_rounded_integers():
    def function(x):
        return (x[:, 0] - 0.7) ** 2 + (x[:, 1] - x[:, 0] / 3) ** 2, x[:, :0]

    discrete = np.array([True, False])
    region = box(
        2, snap=lambda x: np.where(discrete, x.round(), x), spacing=1.0 * discrete, discrete=discrete
    )
    found = solve(function, region, np.zeros(2), np.random.default_rng(0), Effort())
    np.testing.assert_allclose(found.points[0], [1, 1 / 3], atol=1e-4)


def test_samples_descend_a_staircase():
    def function(x):
        return np.floor(20 * np.abs(x - 0.6)).sum(axis=1), x[:, :0]

    assert solve(function, box(2), np.zeros(2), np.random.default_rng(0), Effort(rounds=6)).objective[0] == 0


@given(st.integers(0, 1000), st.integers(2, 6))
def test_candidates_are_on_the_mesh_and_meet_the_linear_constraints(seed, n):
    rng = np.random.default_rng(seed)
    matrix, limit = rng.normal(size=(3, n)), rng.uniform(0.1, 1, 3)
    region = box(n, linear=(matrix, limit), snap=lambda x: (64 * x).round() / 64, spacing=1 / 64)
    found = solve(sum_in_ball, region, np.zeros(n), rng, Effort())
    assert (found.points @ matrix.T <= limit).all()
    np.testing.assert_array_equal(found.points * 64 % 1, 0)
    assert found.violation[0] == 0
    assert found.objective[0] <= 0
