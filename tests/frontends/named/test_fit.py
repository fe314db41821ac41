import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

from madssearch import Fit, Variable, solve

TIME = np.linspace(0.5, 9, 18)
LEVEL = 5 * np.exp(-0.4 * TIME) + 0.05 * np.random.default_rng(0).standard_normal(TIME.size)
DATA = {"time": TIME, "level": LEVEL}
VARIABLES = {"height": (1, 10), "rate": Variable(0.01, 3, log=True)}


def model(time, height, rate):
    return height * np.exp(-rate * time)


def tank(height, rate):
    """Backwards in time, in a number of steps that depends on the rate."""
    time = np.linspace(10, 0, 300 + int(100 * rate))
    return {"time": time, "level": model(time, height, rate), "first": height}


def at_the_measurements(height, rate):
    return {"level": model(TIME, height, rate)}


def residuals_at_the_start(fit, fun=tank, **options):
    start = {"height": 5, "rate": 0.4}
    return solve(fun, VARIABLES, fit=fit, start=start, max_evals=1, **options).outputs["fit.residuals"]


@pytest.mark.parametrize("sigma", [None, 0.1])
def test_curves_of_any_length_and_order_give_the_estimates_and_errors_of_curve_fit(sigma):
    result = solve(tank, VARIABLES, fit=Fit(DATA, along="time", sigma=sigma), max_evals=50)
    x, covariance = curve_fit(model, TIME, LEVEL, [5, 0.4], sigma=sigma, absolute_sigma=bool(sigma))
    errors = np.sqrt(covariance.diagonal())
    assert np.abs(result.x - x) / errors == pytest.approx([0, 0], abs=0.1)
    assert result.standard_errors == pytest.approx(dict(zip(VARIABLES, errors, strict=True)), rel=0.03)
    assert result.correlation[0, 1] == pytest.approx(covariance[0, 1] / errors.prod(), abs=0.02)
    assert result.message.startswith("The evaluation budget is spent.") and "error" not in result.message


def test_gaps_are_skipped_and_rows_match_entries():
    level = [None, "", np.nan, *LEVEL[3:-1], pd.NA]
    found = residuals_at_the_start(Fit({"level": level, "remark": ["new"] * 18}), at_the_measurements)
    assert found == pytest.approx((model(TIME, 5, 0.4) - LEVEL)[3:-1])


def test_each_data_set_has_its_own_weights_and_loss():
    frame = pd.DataFrame({"Level (m)": LEVEL, "error": TIME}, index=pd.Index(TIME, name="time"))
    fits = [Fit(frame, "time", {"level": "error"}), Fit({"first": [4, 9]}, sigma=0.5, loss="huber")]
    result = solve(tank, VARIABLES, fit=fits, start={"height": 5, "rate": 0.4}, max_evals=1)
    weighted = (model(TIME, 5, 0.4) - LEVEL) / TIME
    assert result.outputs["fit.residuals"] == pytest.approx([*weighted, 2, -8], abs=1e-3)
    assert result.fun == pytest.approx(weighted @ weighted / 2 + 1.5 + 7.5, abs=1e-3)


def test_a_column_may_be_named_as_a_definition():
    fit = Fit({"time": TIME, "doubled": 2 * LEVEL}, along="time")
    found = residuals_at_the_start(fit, define={"doubled": "2 * level"}, subject_to="max(level) <= 6")
    assert found == pytest.approx(2 * (model(TIME, 5, 0.4) - LEVEL), abs=1e-3)


def test_a_curve_that_ends_early_fails_and_is_not_extrapolated():
    def draining(height, rate):
        time = np.linspace(0, min(10, 5 / rate), 200)
        return {"time": time, "level": model(time, height, rate)}

    result = solve(draining, VARIABLES, fit=Fit(DATA, along="time"), start={"rate": 0.7}, max_evals=50)
    table = result.table()
    assert (table.failed == (table.rate > 5 / 9)).all() and result.design["rate"] == pytest.approx(
        0.4, abs=0.02
    )
    assert "level at time = 9, outside the simulated range from 0 to 7.14286" in table.note[0]


def test_a_run_whose_first_curves_all_end_early_goes_on_from_another_start(tmp_path):
    def stopping(height, rate):
        time = np.linspace(0, 10 if 0.39 < rate < 0.42 else 5, 200)
        return {"time": time, "level": model(time, height, rate)}

    stated = {"fit": Fit(DATA, along="time"), "journal": tmp_path / "fit.csv", "max_evals": 20}
    for _ in range(2):
        with pytest.raises(ValueError, match="at every design so far"):
            solve(stopping, VARIABLES, start={"rate": 0.9}, **stated)
    result = solve(stopping, VARIABLES, start={"rate": 0.4}, **stated)
    assert result.history.failed[:6].tolist() == [True] * 5 + [False]
    assert result.design["rate"] == pytest.approx(0.4, abs=0.02)


def test_a_journal_keeps_the_curves_so_that_other_data_cost_nothing(tmp_path):
    calls, path = [], tmp_path / "fit.csv"

    def counted(height, rate):
        calls.append(rate)
        return tank(height, rate)

    solve(counted, VARIABLES, fit=Fit(DATA, along="time"), journal=path, max_evals=12)
    assert "fit.residuals[" not in path.read_text()
    other = Fit({"time": [1, 2], "level": [3, 2]}, along="time")
    result = solve(counted, VARIABLES, fit=other, journal=path, max_evals=12)
    costs = [np.square(model(np.array([1, 2]), *x) - [3, 2]).sum() / 2 for x in result.table().values[:, :2]]
    assert len(calls) == 12 and result.history.f == pytest.approx(costs, abs=0.02)
    with pytest.raises(ValueError, match="it holds no output flow"):
        solve(counted, VARIABLES, fit=Fit({"flow": [1.0]}), journal=path)


def test_random_outputs_are_fitted_and_have_no_errors():
    rng = np.random.default_rng(0)

    def noisy(height, rate):
        return {"level": model(TIME, height, rate) + 0.01 * rng.standard_normal(TIME.size)}

    result = solve(noisy, VARIABLES, fit=Fit({"level": LEVEL}), noisy=True, max_evals=60, start={"rate": 0.3})
    assert result.design["rate"] == pytest.approx(0.4, abs=0.1)
    assert np.isnan(result.standard_errors["rate"]) and "standard errors are not known" in result.message


def loop(height, rate):
    time = np.append(np.linspace(0, 10, 50), np.linspace(9.9, 0, 50))
    return {"time": time, "level": np.arange(100.0)}


@pytest.mark.parametrize(
    ("fit", "options", "message"),
    [
        (DATA, {}, "fit must be a madssearch.Fit"),
        (Fit(DATA, "time"), {"minimize": "first"}, "does not go with minimize"),
        (Fit(DATA, "tim"), {}, "along: unknown column 'tim'; did you mean 'time'"),
        (Fit(DATA, "time", {"levl": 1}), {}, "sigma: unknown column 'levl'"),
        (Fit(DATA, "time", 0), {}, "sigma of level: it must be a positive number"),
        (Fit(DATA, "time", [1, 2]), {}, "it has 2 entries, but there are 18 rows"),
        (Fit({"time": [1, 2], "level": [1]}, "time"), {}, "level has 1 rows, but time has 2"),
        (Fit({"level": [1, "x"]}), {}, "the column level: 'x' is not a real number"),
        (Fit({"level": [np.nan]}), {}, "holds no measurements"),
        (Fit({"rate": [1]}), {}, "rate is a variable"),
        (Fit("absent.csv"), {}, "absent.csv cannot be read"),
        (Fit({"time": TIME, "levle": LEVEL}, "time"), {}, "unknown name 'levle'; did you mean 'level'"),
        (Fit({"level": LEVEL}), {}, "but the table has 18 rows. To interpolate"),
        (Fit({"time": [1, 11], "level": [1, 0]}, "time"), {}, "every design so far, .* time = 11, outside"),
        (Fit(DATA, "time"), {"fun": loop}, "time goes back on itself"),
    ],
)
def test_a_wrong_fit_is_refused_by_name(fit, options, message):
    with pytest.raises(ValueError, match=message):
        solve(**{"fun": tank} | options, variables=VARIABLES, fit=fit, max_evals=20)
