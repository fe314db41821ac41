"""Whole runs with `noisy=True`, judged by the true means."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import madssearch
from madssearch import Optimizer, minimize
from madssearch_problems import get

BOX = {"x0": [-1.0, -1.5], "bounds": [(-3, 3)] * 2, "noisy": True}


def truth(x):
    """The best point is (0.5, 1.5), where f is 0.5 and the multiplier is 1."""
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2, x[0] + x[1] - 2


def simulation(seed=0, f_noise=0.1, c_noise=0.1):
    rng = np.random.default_rng(seed)

    def fun(x):
        f, c = truth(x)
        return f + f_noise * rng.normal(), [c + c_noise * rng.normal()]

    return fun


def test_the_result_backs_off_by_what_the_confidence_needs():
    sure, bold = (minimize(simulation(), **BOX, max_evals=200, confidence=level) for level in (0.999, 0.7))
    for result, multiple in ((sure, 3.2), (bold, 0.53)):
        assert result.success and result.nfev == len(result.history) == 200
        assert multiple <= -result.constr[0] / result.constr_se[0] < multiple + 0.6
        assert result.constr_se[0] == pytest.approx(0.01, rel=0.3)
        assert abs(result.fun - truth(result.x)[0]) < 3 * result.fun_se
    assert truth(sure.x)[1] < 0 and truth(sure.x)[0] < 0.58
    assert sure.multipliers[0] == pytest.approx(1, rel=0.25)


def test_an_exact_output_gets_no_margin():
    result = minimize(simulation(c_noise=0), **BOX, max_evals=150)
    assert result.success and result.constr_se[0] == 0 and result.constr[0] == truth(result.x)[1]
    assert -1e-4 < result.constr[0] <= 0 and truth(result.x)[0] < 0.52


def test_noise_that_grows_with_f_is_estimated_at_the_design():
    rng = np.random.default_rng(0)
    result = minimize(lambda x: (1 + truth(x)[0]) * rng.lognormal(-0.005, 0.1), **BOX, max_evals=200)
    draws = np.count_nonzero(result.history.source == "confirm")
    assert truth(result.x)[0] < 0.02 and result.fun_se * draws**0.5 == pytest.approx(0.1, rel=0.5)


@pytest.mark.parametrize("search", ["none", "rbf", lambda state: state.x + state.rng.normal(size=(2, 2))])
def test_any_search_will_do(search):
    result = minimize(simulation(), **BOX, max_evals=150, search=search)
    assert result.success and truth(result.x)[0] == pytest.approx(0.5, abs=0.1)
    assert "poll" in result.history.source


def test_a_search_sees_estimates_and_a_frame_that_luck_does_not_shrink():
    frames, histories = [], []

    def watch(state):
        frames.append(state.frame_size.min())
        histories.append(state.history)

    minimize(simulation(f_noise=0.3), **BOX, max_evals=200, search=watch)
    errors = histories[0].f - [truth(x)[0] for x in histories[0].x]
    assert min(frames) > 0.01 and np.median(np.abs(errors)) < 0.12


def test_too_small_a_budget_says_how_many_more_evaluations_are_needed():
    rng = np.random.default_rng(0)
    result = minimize(lambda x: (x[0], [x @ x - 0.02 + rng.normal(0, 0.5)]), **BOX, max_evals=100)
    assert not result.success and "more evaluations would do it" in result.message


@pytest.mark.parametrize("max_evals", [1, 2, 4, 9])
def test_a_tiny_budget_is_kept(max_evals):
    result = minimize(simulation(), **BOX, max_evals=max_evals)
    assert result.nfev == max_evals and np.isfinite(result.fun)
    assert max_evals > 2 or not result.success


def test_limits_that_conflict_are_no_success():
    fun = simulation()
    result = minimize(lambda x: (fun(x)[0], [*fun(x)[1], 4 - x.sum()]), **BOX, max_evals=80)
    assert not result.success and "No feasible point" in result.message


def test_failures_at_random_and_beyond_a_boundary():
    fun, rng = simulation(), np.random.default_rng(1)
    result = minimize(lambda x: None if x[1] > 1.2 or rng.random() < 0.1 else fun(x), **BOX, max_evals=250)
    assert result.success and result.x[1] <= 1.2 and truth(result.x)[0] < 0.68 + 0.25


def test_a_queue_is_staffed_within_its_true_limit():
    problem = get("random-call-centre")
    result = minimize(problem.fun, problem.x0, **problem.arguments(), noisy=True, max_evals=300)
    f, c = problem.exact(result.x)
    assert result.success and c[0] <= 0 and f < 1.04 * problem.best_known


def test_an_exact_equality_is_held_and_a_random_one_names_its_tolerance():
    exact = minimize(simulation(c_noise=0), **BOX, equalities=[0], max_evals=150)
    assert exact.success and abs(truth(exact.x)[1]) <= 1e-6
    random = minimize(simulation(), **BOX, equalities=[0], max_evals=150)
    assert not random.success and "equality_tol=" in random.message and abs(truth(random.x)[1]) < 0.05
    assert minimize(simulation(), **BOX, equalities=[0], equality_tol=0.06, max_evals=150).success


def test_linear_constraints_and_fixed_variables_are_kept():
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: truth(x)[0] + rng.normal(0, 0.1),
        [0, 0, 1, 3],
        bounds=[(-3, 3)] * 3 + [(3, 3)],
        constraints=[LinearConstraint([1, 1, 0, 0], ub=2), LinearConstraint([1, 0, 1, 0], 1, 1)],
        noisy=True,
        max_evals=120,
    )
    x = result.history.x
    assert (x[:, 0] + x[:, 1] <= 2).all() and np.allclose(x[:, 0] + x[:, 2], 1)
    assert truth(result.x)[0] < 0.55


def test_a_fixed_design_is_only_confirmed():
    result = minimize(simulation(), [0.0, 0.0], bounds=[(0, 0)] * 2, noisy=True, max_evals=40)
    assert result.success and result.fun == pytest.approx(5, abs=0.1)


def test_a_target_ends_the_run_early():
    result = minimize(simulation(), **BOX, max_evals=1000, f_target=2.0)
    assert result.status == 1 and result.success and result.fun <= 2 and result.nfev < 200


def test_ftol_ends_the_run_once_position_and_margin_cost_less():
    result = minimize(simulation(), **BOX, max_evals=2000, ftol=0.1)
    assert result.status == 11 and result.success and result.nfev < 400 and truth(result.x)[0] < 0.6


@pytest.mark.parametrize("batch_size", [1, 4])
def test_a_journal_resumes_exactly_and_goes_on_with_a_larger_budget(tmp_path, counted, batch_size):
    fun = counted(simulation())
    options = {**BOX, "journal": tmp_path / "run.csv", "batch_size": batch_size}
    first, again = (minimize(fun, **options, max_evals=80) for _ in range(2))
    np.testing.assert_array_equal(first.history.f, again.history.f)
    assert len(fun.points) == 80 and (first.fun, first.fun_se) == (again.fun, again.fun_se)
    longer = minimize(fun, **options, max_evals=130)
    assert len(fun.points) == longer.nfev == 130 and longer.success and longer.fun_se < first.fun_se


def test_ask_and_tell_gives_the_same_run():
    fun = simulation()
    with Optimizer(**BOX, max_evals=60, batch_size=3) as optimizer:
        while not optimizer.done:
            x = optimizer.ask()
            optimizer.tell(x, fun(x))
    assert optimizer.result().fun == minimize(simulation(), **BOX, max_evals=60, batch_size=3).fun


def test_asynchronous_workers_keep_the_budget():
    with ThreadPoolExecutor(3) as pool:
        result = minimize(simulation(), **BOX, max_evals=120, workers=pool, asynchronous=True)
    assert result.nfev == 120 and truth(result.x)[0] == pytest.approx(0.5, abs=0.2)


def test_a_named_problem_with_labels_reports_means():
    rng = np.random.default_rng(0)

    def plant(a, b, make):
        f, c = truth([a, b])
        extra = {"x": 1.0, "y": 0.0, "z": 0.6}[make]
        return {"loss": f + extra + rng.normal(0, 0.1), "load": c + 2 + rng.normal(0, 0.1), "size": a * b}

    variables = {"a": (-3, 3), "b": (-3, 3), "make": ["x", "y", "z"]}
    result = madssearch.solve(
        plant, variables, minimize="loss", subject_to="load <= 2", noisy=True, max_evals=300
    )
    design = result.design
    assert result.success and design["make"] == "y" and truth([design["a"], design["b"]])[0] < 0.6
    assert (
        result.outputs["loss"] == pytest.approx(result.fun)
        and result.outputs["size"] == design["a"] * design["b"]
    )
    assert result.limits["load <= 2"]["slack"] == pytest.approx(-result.constr[0])


@pytest.mark.parametrize("confidence", [0.2, 1, 95, "high"])
def test_a_bad_confidence_is_refused(confidence):
    with pytest.raises(ValueError, match="confidence must be"):
        minimize(simulation(), **BOX, confidence=confidence)
