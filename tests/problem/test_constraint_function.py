import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint

from bowl_problem import bowl
from madssearch import Executable, Optimizer, minimize, optimize, pareto


def once(fun=bowl, **options):
    return minimize(fun, [0, 0], max_evals=1, **options)


@pytest.mark.parametrize("missing", [np.ma.masked, pd.NA, None, [0.0, np.ma.masked]])
def test_a_missing_value_is_a_failure_by_every_way_in(missing):
    assert once(constraints={"type": "ineq", "fun": lambda x: missing}).history.failed.all()
    assert once(lambda x: (0, [0]), initial=[([1, 1], (0, [missing]))]).history.failed[0]
    with Optimizer([0, 0], max_evals=1) as optimizer:
        optimizer.tell(optimizer.ask(), 1.0, [missing])
    assert optimizer.result().history.failed.all()


@pytest.mark.filterwarnings("ignore:the evaluation at")
@pytest.mark.parametrize("verdict", [pd.NA, np.nan])
def test_a_missing_verdict_of_a_pynomad_callback_is_a_failure(verdict):
    def callback(point):
        point.setBBO("1.0")
        return verdict

    lines = ["BB_OUTPUT_TYPE OBJ", "MAX_BB_EVAL 1", "DISPLAY_DEGREE 0"]
    assert optimize(callback, [0, 0], [], [], lines)["x_best"] == []


def test_a_complex_constraint_is_refused_by_name():
    with pytest.raises(ValueError, match=r"constraints\[0\] must return real numbers.*complex"):
        once(constraints=NonlinearConstraint(lambda x: np.emath.sqrt(x - 1), 0, 1))


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"constraints": {"type": "ineq", "fun": lambda x: x[0] < 1}}, "constraints[0]"),
        ({"constraints": {"type": "eq", "fun": lambda x: [x[0], x[1] == 0]}}, "constraints[0]"),
        ({"fun": lambda x: (bowl(x), [-1.0, x[0] < 1])}, "c[1]"),
        ({"fun": lambda x: (bowl(x), [-1.0, x[0] > 1]), "unrelaxable": [1]}, None),
        ({"constraints": NonlinearConstraint(lambda x: x[0] < 1, 0.5, np.inf)}, None),
    ],
)
def test_a_truth_value_whose_sign_is_read_gets_one_warning(options, named):
    with warnings.catch_warnings(record=True) as said, ThreadPoolExecutor(2) as threads:
        warnings.simplefilter("always")
        minimize(**{"fun": bowl, **options}, x0=[0, 0], max_evals=2, workers=threads)
    assert [named in str(warning.message) for warning in said] == [True] * (named is not None)


@pytest.mark.parametrize(
    ("value", "lower", "upper", "met"),
    [(3e30, 0, 1e20, True), (-np.inf, -1e30, 0, True), (1, 2, 1e30, False), (3e21, 1e21, 2e21, False)],
)
def test_a_limit_of_1e20_is_open_and_any_margin_meets_one(value, lower, upper, met):
    result = once(constraints=NonlinearConstraint(lambda x: value, lower, upper))
    assert result.success == met and (result.constr.size == 1 or lower > 1e20)


def test_a_wrapped_program_with_several_objectives_loses_none(script, tmp_path):
    program = Executable([script("""awk '{ print $1, -1, 1 - $1 }' "$1" """)], "OBJ PB OBJ")
    with pytest.raises(ValueError, match="have 2 objectives"):
        minimize(lambda x: program(x), [0.25], max_evals=1)
    for fun in (lambda x: program(x), pytest.fail):
        assert pareto(fun, [0.25], max_evals=1, journal=tmp_path / "run.csv").fun.tolist() == [[0.25, 0.75]]
