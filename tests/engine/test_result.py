import numpy as np
import pytest

from bowl_problem import BOX, bowl, constrained
from madssearch import minimize


def test_without_a_feasible_point_the_least_infeasible_is_reported():
    result = minimize(lambda x: (x[0], [bowl(x) + 1]), [0, 0], bounds=BOX, max_evals=80)
    assert not result.success and "No feasible point" in result.message
    assert result.maxcv == result.history.maxcv.min() == pytest.approx(1, abs=1e-3)


def test_the_result_is_the_best_feasible_row_of_the_history():
    result = minimize(constrained, [4, 4], bounds=BOX, max_evals=30)
    history = result.history
    assert history.x.shape == (30, 2) and history.c.shape == (30, 1) and (history.seconds > 0).all()
    assert result.fun == history.f[history.c[:, 0] <= 0].min() == bowl(result.x)
    assert result.constr[0] <= 0 and result.maxcv == 0 and result.success and result.nit > 0
    assert history.source[0] == "start" and set(history.source) <= {"start", "poll", "auto"}


@pytest.mark.parametrize(
    ("fun", "search"),
    [
        (lambda x: -x[0], "auto"),
        (lambda x: -x[0], "none"),
        (lambda x: -np.exp(min(x[0], 100)), "auto"),
        (lambda x: -np.log1p(abs(x[0])), "auto"),
    ],
)
def test_an_unbounded_run_stops_early_and_says_so(fun, search):
    result = minimize(fun, 1, search=search)
    assert "unbounded" in result.message and not result.success and result.nfev < 100


@pytest.mark.parametrize(("c", "bounds", "best"), [(1e12, None, 1e12), (1e19, [(0, 1e17)], 1e17)])
def test_a_distant_limit_is_not_taken_for_none(c, bounds, best):
    result = minimize(lambda x: (-x[0], [x[0] - c]), 1, bounds=bounds)
    assert result.success and result.x[0] == pytest.approx(best)


@pytest.mark.parametrize(
    ("options", "is_said"), [({}, True), ({"max_evals": 15}, False), ({"xtol": 1e-30}, False)]
)
def test_a_budget_that_went_to_restarts_is_named(options, is_said):
    result = minimize(bowl, [4, 4], bounds=BOX, **{"max_evals": 70} | options)
    assert ("restarts" in result.message and "ftol" in result.message) == is_said
