"""The default and quadratic searches on problems with known answers."""

import numpy as np
import pytest

import madssearch_problems
from madssearch import AutoSearch, QuadraticSearch, minimize
from madssearch.searches.trust_region.fit import LocalFit

BOX = [(-5, 5)] * 3
TARGET = np.array([1.31, -0.77, 2.13])


def bowl(x):
    return float(((x - TARGET) ** 2) @ [1, 3, 0.5])


@pytest.mark.parametrize("search", [AutoSearch(), QuadraticSearch()], ids=lambda search: search.name)
@pytest.mark.parametrize("name", ["hs19", "hs83", "welded-beam", "pressure-vessel-mixed", "speed-reducer"])
def test_smooth_problems_are_solved_within_25_simplex_gradients(search, name):
    problem = madssearch_problems.get(name)
    result = minimize(
        problem.fun,
        problem.x0,
        bounds=problem.bounds,
        integrality=problem.integrality,
        search=search,
        max_evals=25 * (problem.n + 1),
        f_target=problem.best_known + 1e-2 * abs(problem.best_known),
    )
    assert result.status == 1 and result.history.source[-1] == search.name


def test_quadratic_steps_stay_feasible_after_projection(monkeypatch):
    normal, model_step, violations = np.array([0.731, 0.413, 1.177]), LocalFit.model_step, []

    def watched(fit, *arguments):
        if (trial := model_step(fit, *arguments)) is not None:
            violations.append(fit.region.view.to_user(trial.point) @ normal - 1)
        return trial

    monkeypatch.setattr(LocalFit, "model_step", watched)
    minimize(lambda x: (bowl(x), [x @ normal - 1]), [0, 0, -3], bounds=BOX, search="quadratic")
    assert max(violations) <= 0 and np.count_nonzero(np.array(violations) > -1e-4) >= 3


def test_a_kinked_valley_is_followed_to_its_end():
    def valley(x):
        return max(x @ x - 4, 0) * 20 + abs(x[0] - x[1]) * 5 - x.sum()

    best = -2 * np.sqrt(3)
    assert minimize(valley, [-1, 1.5, 0.3], bounds=BOX, max_evals=300, f_target=best + 2e-3).status == 1


@pytest.mark.parametrize("search", ["auto", "quadratic"])
def test_noise_does_not_end_the_descent(search):
    rng = np.random.default_rng(0)
    options = {"bounds": BOX, "max_evals": 120, "search": search}
    result = minimize(lambda x: bowl(x) + 0.01 * rng.normal(), [-4, 4, -4], **options)
    assert bowl(result.x) < 0.02


@pytest.mark.parametrize(
    "beyond",
    [None, (0.0, [1.0]), (1e3, [0.0]), (1e9, [1e9])],
    ids=["failure", "flag", "plateau", "penalties"],
)
def test_an_optimum_on_a_hidden_boundary_is_found(beyond):
    def fun(x):
        return beyond if x.sum() > 1 else (float(((x - TARGET) ** 2).sum()), [0.0])

    best = (TARGET.sum() - 1) ** 2 / 3
    result = minimize(fun, [-3, -2, 0], bounds=BOX, max_evals=200, f_target=best + 0.01)
    assert result.status == 1


def test_badly_scaled_open_variables_are_evened_out():
    sizes = np.array([1e-3, 1, 1e3])
    result = minimize(lambda x: bowl(x / sizes), [0.01, 0.01, 0.01], max_evals=150, f_target=1e-6)
    assert result.status == 1


@pytest.mark.parametrize(
    ("start", "limits"), [(0, (-1e10, 1e10)), (0, (-999_999, 999_999)), (0, (-1, 1e6)), (0.5, (-4e6, 4e6))]
)
def test_bounds_that_stand_for_none_cost_no_accuracy(start, limits):
    def fun(x):
        return x.sum(), [x @ x - 3]

    assert minimize(fun, [start] * 3, bounds=[limits] * 3, max_evals=40, f_target=-3 + 1e-6).status == 1


def test_restarts_find_the_deeper_well_and_can_be_turned_off():
    def wells(x):
        return min(((x + 3) ** 2).sum(), ((x - 3) ** 2).sum() - 1)

    options = {"bounds": BOX[:2], "max_evals": 150}
    assert minimize(wells, [-2, -4], **options).fun == pytest.approx(-1, abs=1e-6)
    local = minimize(wells, [-2, -4], search=AutoSearch(restarts=False), **options)
    assert local.fun == pytest.approx(0, abs=1e-9) and local.nfev < 100


def test_cutting_planes_take_no_wild_step_where_constraints_leave_no_interior():
    problem = madssearch_problems.get("hs108")
    result = minimize(problem.fun, problem.x0, max_evals=250)
    assert np.abs(result.history.x).max() < 100
