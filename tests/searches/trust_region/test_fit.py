import numpy as np
import pytest
import scipy.optimize

from madssearch.searches.trust_region.fit import training_size
from search_states import cloud, fit_with

HESSIAN = np.array([[3.0, 1], [1, 2]])
NORMAL = np.array([0.731, 0.413])
seeds = pytest.mark.parametrize("seed", range(3))


def bowl(x):
    return 0.5 * (x - [2, 1]) @ HESSIAN @ (x - [2, 1])


def walled(x):
    return bowl(x), [NORMAL @ x - 0.3]


def test_the_training_set_is_the_nearest_points_that_did_not_fail():
    points = cloud(0, 60, reach=4)
    fit = fit_with(lambda x: None if x[0] < -1 else bowl(x), points, radius=2)
    good = points[points[:, 0] >= -1]
    np.testing.assert_allclose(2 * fit.offsets, sorted(good, key=np.linalg.norm)[: training_size(2)])


@pytest.mark.parametrize("radius", [0.3, 1, 4])
@pytest.mark.parametrize("limit", [0.3, 9])
def test_the_model_step_solves_the_trust_region_subproblem(radius, limit):
    slacks = {"type": "ineq", "fun": lambda x: [radius**2 - x @ x, limit - NORMAL @ x]}
    exact = scipy.optimize.minimize(bowl, [0, 0], constraints=slacks, tol=1e-10)
    fit = fit_with(lambda x: (bowl(x), [NORMAL @ x - limit]), cloud(0), radius)
    trial = fit.model_step()
    assert trial.point == pytest.approx(exact.x, abs=0.01)
    assert fit.predicted_reduction == pytest.approx(bowl(np.zeros(2)) - exact.fun, rel=0.01)


def test_rounding_to_the_mesh_does_not_carry_a_step_across_a_constraint():
    limits = np.linspace(0.2, 0.5, 8)
    fits = (fit_with(lambda x, b=b: (bowl(x), [NORMAL @ x - b]), cloud(0)) for b in limits)
    slacks = limits - [NORMAL @ fit.model_step().point for fit in fits]
    assert slacks.min() >= 0 and slacks.max() < 0.01


def test_there_is_no_step_from_the_minimum():
    assert fit_with(lambda x: x @ HESSIAN @ x, cloud(0)).model_step() is None


@seeds
def test_a_step_back_to_feasibility_lowers_the_merit_however_f_rises(seed):
    # Along the bound the constraint falls slowly, so its multiplier is large.
    def fun(x):
        return x[0] + x[1] ** 2, [0.1 - 0.2 * x[0] + x[1]]

    trial = fit_with(fun, np.abs(cloud(seed)), bounds=[(-5, 5), (0, 10)]).model_step()
    assert trial.point == pytest.approx([0.5, 0], abs=0.02) and trial.gain > 0


@seeds
def test_the_newton_step_is_the_projection_onto_a_broken_constraint(seed):
    point = fit_with(lambda x: (bowl(x), [0.4 - NORMAL @ x]), cloud(seed)).newton_step()
    assert point == pytest.approx(0.4 * NORMAL / (NORMAL @ NORMAL), abs=0.02) and NORMAL @ point >= 0.4


def test_the_curvatures_are_those_of_the_lagrangian():
    # At the solution (0.5, 0) the multiplier is 1, and the second constraint is idle.
    fit = fit_with(lambda x: (x[1] ** 2 - x[0], [x @ x - 0.25, 9 * x[0] ** 2 - 50]), cloud(0))
    np.testing.assert_allclose(fit.f_slope * sum(fit.curvatures()), np.diag([2, 4]), atol=0.05)


@seeds
def test_points_rank_by_violation_and_then_by_f(seed):
    points = cloud(seed + 9, 8)
    expected = sorted(range(8), key=lambda i: (max(walled(points[i])[1][0], 0), bowl(points[i])))
    assert fit_with(walled, cloud(seed)).rank(points).tolist() == expected


@pytest.mark.parametrize("beyond", [None, (0.0, [1.0])], ids=["failure", "flag"])
def test_a_hidden_constraint_shortens_the_step_and_ranks_points_beyond_it_last(beyond):
    grid = [[0, 0], *([x, y] for x in (-0.6, -0.2, 0.2, 0.5, 0.9) for y in (-0.8, -0.3, 0.3, 0.8))]
    fit = fit_with(lambda x: beyond if x[0] > 0.3 else (x[1] ** 2 - x[0], [0.0]), grid, unrelaxable=[0])
    # A cut is ignored now and then, in case the failures were chance.
    assert 0.2 <= np.median([fit.model_step().point[0] for _ in range(15)]) < 0.5
    assert fit.rank(np.array([[1.0, 0], [-0.5, 0], [0.1, 0]])).tolist() == [2, 1, 0]
