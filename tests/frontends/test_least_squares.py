import pickle

import numpy as np
import pytest
from scipy import optimize

import madssearch
from madssearch import least_squares

TIME = np.linspace(0, 8, 25)
MEASURED = 5 * np.exp(-0.5 * TIME) + 0.05 * np.random.default_rng(3).standard_normal(TIME.size)


def decay(x, measured=MEASURED, *, time=TIME):
    return x[0] * np.exp(-x[1] * time) - measured


def test_it_gives_what_scipy_gives_for_the_same_call():
    call = {"bounds": ([0, 0], np.inf), "args": (MEASURED,), "kwargs": {"time": 2 * TIME}, "max_nfev": 60}
    call |= {"method": "dogbox", "x_scale": "jac", "gtol": 1e-12, "jac": "3-point"}
    ours, theirs = least_squares(decay, [1, 1], **call), optimize.least_squares(decay, [1, 1], **call)
    assert ours.nfev <= 60
    for name in ("x", "cost", "fun", "jac", "active_mask"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-2, atol=1e-3)
    covariance = optimize.curve_fit(lambda t, *x: decay(x, 0, time=t), 2 * TIME, MEASURED, ours.x)[1]
    np.testing.assert_allclose(ours.covariance, covariance, rtol=0.02)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(ours)).x_se ** 2, covariance.diagonal(), rtol=0.02)


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_a_robust_loss_is_scipys_and_its_errors_pass_over_an_outlier(loss):
    call = {"loss": loss, "f_scale": 0.1, "args": (MEASURED + 3.0 * (np.arange(25) == 6),)}
    ours = least_squares(decay, [4.8, 0.45], **call, max_evals=50)
    theirs = optimize.least_squares(decay, [4.8, 0.45], **call)
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-4)
    np.testing.assert_allclose(ours.jac.T @ ours.jac, theirs.jac.T @ theirs.jac, rtol=0.05)
    jacobian = optimize.approx_fprime([5, 0.5], decay)
    clean = 0.05 * np.linalg.inv(jacobian.T @ jacobian).diagonal() ** 0.5
    np.testing.assert_allclose(ours.x_se, clean, rtol=0.4)


def test_bounds_constraints_integers_and_failures_go_together():
    def simulation(x):
        return None if x[1] > 0.9 else (decay(x), [x[1] - 0.45])

    result = least_squares(simulation, [2, 0.8], bounds=(0, [8, 1]), integrality=[1, 0], max_evals=60)
    assert result.x == pytest.approx([5, 0.45], abs=1e-3)
    assert result.constr[0] <= 0 and np.isnan(result.x_se[0]) and "A limit holds the fit" in result.message


def test_a_journal_resumes_free_of_charge_also_under_another_loss(tmp_path):
    calls = []

    def counted(x):
        calls.append(x)
        return decay(x)

    first = least_squares(counted, [1, 1], max_evals=30, journal=tmp_path / "fit.csv")
    again = least_squares(counted, [1, 1], max_evals=30, journal=tmp_path / "fit.csv")
    robust = least_squares(counted, [1, 1], loss="cauchy", max_evals=30, journal=tmp_path / "fit.csv")
    assert len(calls) == 30 and again.cost == first.cost
    assert robust.cost == pytest.approx(np.log1p(robust.fun**2).sum() / 2)


def test_scipys_tolerances_do_not_stop_a_fit_of_small_numbers_early():
    def small(x):
        return 1e-9 * decay(x * 1e9)

    result = least_squares(small, [1e-9, 1e-9], ftol=1e-8, xtol=1e-8, max_nfev=150)
    assert 1e9 * result.x == pytest.approx(optimize.least_squares(decay, [1, 1]).x, rel=1e-3)


def test_a_run_in_which_all_fails_has_every_entry():
    result = least_squares(lambda x: [np.nan, 1.0], [1, 1], max_evals=5)
    assert not result.success and np.isnan([result.cost, *result.x_se]).all()


@pytest.mark.parametrize(
    ("fun", "options", "message"),
    [
        (decay, {"bounds": [(0, 1)] * 3}, r"bounds must be \(lower, upper\)"),
        (decay, {"loss": "soft"}, "did you mean 'soft_l1'"),
        (decay, {"loss": abs}, "loss cannot be a function"),
        (decay, {"f_scale": 0}, "f_scale must be a positive number"),
        (decay, {"method": "auto"}, "methods go in search"),
        (decay, {"max_nfev": 5, "max_evals": 6}, "give one of them"),
        (decay, {"maxfev": 5}, "did you mean 'max_evals'"),
        (madssearch.Executable(["true"]), {}, "study file"),
        (lambda x: np.outer(x, x), {}, r"the shape \(2, 2\)"),
        (lambda x: x + 1j, {}, "complex"),
        (lambda x: np.ones(2 + (x[0] != 1)), {}, "the number of residuals changed from 2 to 3"),
    ],
)
def test_a_wrong_call_is_refused_by_name(fun, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        least_squares(fun, [1, 1], **options)
