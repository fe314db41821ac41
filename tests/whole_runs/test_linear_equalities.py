from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from madssearch import Optimizer, minimize

ONES, CUBE, START = np.ones(4), [(0, 1)] * 4, [0.25] * 4
RECIPE = np.array([0.5, 0.3, 0.15, 0.05])
TOTAL = LinearConstraint(ONES, 1, 1)


def blend(x):
    return ((x - RECIPE) ** 2).sum()


def assert_shares(points, tolerance=1e-14):
    assert np.abs(points.sum(axis=1) - 1).max() <= tolerance and points.min() >= 0


@pytest.mark.parametrize(
    "search", ["none", "quadratic", "ensemble", "kriging", "rbf", "global-local", "sparse-grid"]
)
def test_every_search_moves_in_the_plane(search):
    result = minimize(blend, START, bounds=CUBE, constraints=TOTAL, search=search, max_evals=30)
    assert_shares(result.history.x)
    assert result.success and result.fun < 0.2 * blend(START)


@pytest.mark.parametrize(
    ("constraints", "tolerance"),
    [
        (TOTAL, 1e-14),
        ([LinearConstraint(ONES, lb=1), LinearConstraint(ONES, ub=1)], 1e-14),
        (LinearConstraint(ONES, 1 - 1e-8, 1 + 1e-8), 1e-8),
    ],
)
@pytest.mark.parametrize("x0", [START, [1, 0, 0, 0], None])
def test_a_plane_or_a_thin_slab_is_solved_in_a_few_evaluations(constraints, tolerance, x0):
    result = minimize(blend, x0, bounds=CUBE, constraints=constraints, max_evals=30, f_target=1e-7)
    assert_shares(result.history.x, tolerance)
    assert result.fun <= 1e-7


def test_an_optimum_on_the_bounds_is_found_whichever_variable_follows_the_others():
    for order in np.eye(4):
        result = minimize(
            lambda x, order=order: -x @ order, START, bounds=CUBE, constraints=TOTAL, max_evals=30
        )
        assert result.x == pytest.approx(order, abs=1e-3)


def test_the_result_keeps_two_columns_for_each_equality():
    result = minimize(lambda x: (blend(x), [x[0] - 2]), START, constraints=TOTAL, max_evals=9)
    assert result.constr[0] == result.x[0] - 2
    assert result.history.c[:, 1:] == pytest.approx(np.full((9, 2), -1e-6), rel=1e-6)


def test_a_start_off_the_plane_moves_to_the_nearest_point_in_it():
    with pytest.warns(UserWarning, match="x0"):
        assert minimize(blend, [0.5] * 4, constraints=TOTAL, max_evals=1).x == pytest.approx(START)


def test_the_points_of_a_users_search_go_into_the_plane_and_the_bounds():
    def guess(state):
        assert (state.frame_size > 0).all()
        return np.vstack([2 * np.eye(4), 0.5 - np.eye(4)])

    result = minimize(lambda x: 0, START, bounds=CUBE, constraints=TOTAL, search=guess, max_evals=9)
    assert_shares(result.history.x)
    assert result.history.x[1:] == pytest.approx(np.vstack([np.eye(4), (1 - np.eye(4)) / 3]), abs=1e-3)


def test_moves_of_integers_keep_an_equality_with_no_unit_coefficient():
    weights, best = np.array([6, 10, 15, 7]), np.array([3, 4, 2, 3])
    total = LinearConstraint(weights, 109, 109)
    options = {"bounds": [(0, 20)] * 4, "integrality": True, "constraints": total, "f_target": 0}
    result = minimize(lambda x: ((x - best) ** 2).sum(), max_evals=40, **options)
    assert (result.history.x @ weights == 109).all() and result.fun == 0


def test_a_failing_start_is_replaced_by_points_in_the_plane():
    result = minimize(
        lambda x: None if x[0] > 0.95 else blend(x), [1, 0, 0, 0], bounds=CUBE, constraints=TOTAL
    )
    assert_shares(result.history.x)
    assert result.fun < 1e-8


def test_ask_and_tell_hands_out_points_in_the_plane():
    with Optimizer(START, bounds=CUBE, constraints=TOTAL, batch_size=4, max_evals=4) as optimizer:
        points = np.array([optimizer.ask() for _ in range(4)])
    assert_shares(points)
    assert np.linalg.matrix_rank(points) == 4


def test_earlier_points_off_the_plane_are_kept_and_mislead_no_model():
    points = np.random.default_rng(0).uniform(0.2, 0.4, (12, 4))
    options = {"bounds": CUBE, "constraints": TOTAL, "max_evals": 20}
    result = minimize(blend, START, initial=(points, -np.arange(12.0)), **options)
    assert (result.history.x[:12] == points).all() and (result.history.maxcv[:12] > 0).all()
    assert (result.history.x[12:] == minimize(blend, START, **options).history.x).all()
    assert result.success and result.fun < 1e-7


@pytest.mark.parametrize("budget", [20, 40])
def test_a_journal_of_version_1_with_points_off_the_plane_resumes(tmp_path, counted, budget):
    path, fun = tmp_path / "run.csv", counted(blend)
    path.write_bytes((Path(__file__).parent / "data" / "equality-v1.csv").read_bytes())
    result = minimize(fun, START, bounds=CUBE, constraints=TOTAL, journal=path, max_evals=budget)
    assert (result.nfev, len(result.history), len(fun.points)) == (budget, budget, budget - 20)
    assert (result.history.maxcv[:20] > 0).any() and (result.history.maxcv[20:] == 0).all()
    assert result.success and result.fun <= np.min(result.history.f[result.history.maxcv == 0])


def test_a_run_ends_if_it_finds_nothing_new_to_evaluate(monkeypatch):
    """Even if each iteration claims a success."""

    def claims_success(run):
        yield from ()
        return True

    monkeypatch.setattr("madssearch.strategies.mads.loop.search_step", claims_success)
    assert minimize(blend, START, max_evals=9).nfev == 1
