"""Earlier evaluations, in a journal or as `initial`, under limits and bounds that have changed since."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from bowl_problem import BOX, bowl, never
from madssearch import Optimizer, minimize
from madssearch.cli.main import main

QUICK = {"x0": [3, 3], "bounds": BOX, "search": "quadratic"}
# Written by the release that had version 1, with x1 + x2 <= 2 and, in two more columns, x1 - x2 = 0.
VERSION_1 = """\
# madssearch journal version 1
# lower: -5.0 -5.0
# upper: 5.0 5.0
# granularity: 0.0 0.0
x1,x2,f,c1,c2,c3,failed,source,seconds,counted,stretch,note
3.0,3.0,5.0,4.0,-1e-06,-1e-06,False,"start",0.5,True,0,""
1.0,1.0,1.0,0.0,-1e-06,-1e-06,False,"poll",0.5,True,0,""
0.5,1.5,0.5,0.0,0.999999,-1.000001,False,"poll",0.5,True,0,""
"""


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.csv"


def below(most, total=np.sum):
    return NonlinearConstraint(total, -np.inf, most)


def test_a_changed_limit_reuses_every_evaluation_and_calls_nothing_again(journal, counted, capsys):
    fun, total = counted(bowl), counted(np.sum)
    first = minimize(fun, **QUICK, constraints=below(2, total), max_evals=15, journal=journal)
    limit = NonlinearConstraint(total, -9, 1)
    result = minimize(fun, **QUICK, constraints=limit, max_evals=30, journal=journal, progress=True)
    assert len(fun.points) == len(total.points) == result.nfev == 30
    assert set(first.history.f) < set(result.history.f) and result.fun == pytest.approx(2, abs=1e-2)
    np.testing.assert_array_equal(result.history.c[:, 1], result.history.x.sum(axis=1) - 1)
    assert "found 15 evaluations" in capsys.readouterr().err
    assert main(["report", str(journal)]) == 0
    assert f"x = {result.x.tolist()}" in capsys.readouterr().out


@pytest.mark.parametrize("form", ["journal", "result", "history"])
def test_initial_is_judged_by_the_present_limits_and_tolerance(journal, counted, form):
    total = counted(np.sum)
    first = minimize(bowl, **QUICK, constraints=below(2, total), max_evals=8, journal=journal)
    initial = {"journal": journal, "result": first, "history": first.history}[form]
    limit = NonlinearConstraint(total, 1, 1)
    history = minimize(
        bowl, **QUICK, constraints=limit, equality_tol=0.5, initial=initial, max_evals=1
    ).history
    np.testing.assert_array_equal(history.c, (history.x.sum(axis=1)[:, None] - [0.5, 1.5]) * [-1, 1])
    assert len(total.points) == len(history) == 9


def test_a_limit_inside_a_constraint_is_noticed(journal):
    def limit(most):
        return {"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (most,)}

    minimize(bowl, **QUICK, constraints=limit(2), max_evals=8, journal=journal)
    data = journal.read_bytes()
    for constraints, cause in [
        (limit(1), r"\[0\] gives other values"),
        ([limit(2), limit(1)], r"no values of c"),
    ]:
        with pytest.raises(ValueError, match=cause):
            minimize(never, **QUICK, constraints=constraints, journal=journal)
        history = minimize(bowl, **QUICK, constraints=constraints, initial=journal, max_evals=1).history
        np.testing.assert_allclose(history.c[:, -1], history.x.sum(axis=1) - 1)
    assert journal.read_bytes() == data
    reworded = {"type": "ineq", "fun": lambda x: 2 - x[0] - x[1]}
    assert minimize(never, **QUICK, constraints=reworded, max_evals=8, journal=journal).nfev == 8


def test_other_args_get_a_warning(journal):
    minimize(bowl, args=((1, 2),), **QUICK, max_evals=1, journal=journal)
    with pytest.warns(UserWarning, match="other args"):
        minimize(bowl, args=((1, 3),), **QUICK, max_evals=1, journal=journal)


def test_tighter_bounds_are_obeyed_and_no_point_is_paid_for_twice(journal, counted):
    minimize(fun := counted(bowl), **QUICK, max_evals=12, journal=journal)
    with pytest.warns(UserWarning, match="outside the present bounds"):
        result = minimize(fun, **QUICK | {"bounds": [(2, 5), (-5, 5)]}, max_evals=30, journal=journal)
    assert result.history.x[:, 0].min() >= 2 and result.fun == pytest.approx(1, abs=1e-3)
    assert len(np.unique(fun.points, axis=0)) == len(fun.points) == result.nfev == 30


@pytest.mark.filterwarnings("ignore:the journal .* points outside")
def test_version_1_resumes_with_its_scipy_constraints_and_refuses_other_limits(journal):
    journal.write_text(VERSION_1)
    diagonal = LinearConstraint([1, -1], 0, 0)
    result = minimize(never, **QUICK, constraints=[below(2), diagonal], max_evals=3, journal=journal)
    assert (result.nfev, result.fun, result.constr.tolist()) == (3, 1, [0, -1e-6, -1e-6])
    assert minimize(bowl, **QUICK, constraints=[below(2), diagonal], max_evals=5, journal=journal).nfev == 5
    assert journal.read_text().startswith(VERSION_1) and len(pd.read_csv(journal, comment="#")) == 5
    with pytest.raises(ValueError, match=r"constraints\[0\] .* other limits"):
        minimize(never, **QUICK, constraints=[below(1), diagonal], journal=journal)
    history = minimize(bowl, **QUICK, constraints=[below(1), diagonal], initial=journal, max_evals=1).history
    np.testing.assert_allclose(history.c[:, 0], history.x.sum(axis=1) - 1)


@pytest.mark.parametrize("types", ["OBJ EQPB", "PB OBJ", "OBJ NOTHING"])
def test_a_programs_outputs_take_their_present_roles(param, run, calls, journal, types):
    run(param(BB_OUTPUT_TYPE="OBJ PB", MAX_BB_EVAL=4), "--journal", journal)
    table = pd.read_csv(journal, comment="#")
    result = run(param(BB_OUTPUT_TYPE=types, MAX_BB_EVAL=4), "--journal", journal)
    best = {"OBJ EQPB": table.c1.abs(), "PB OBJ": table.f, "OBJ NOTHING": table.f}[types]
    assert result.fun in (table.c1 if types == "PB OBJ" else table.f)[best == best.min()].tolist()
    assert len(calls()) == 4 and "found 4 evaluations" in result.err


def test_a_table_serves_as_initial_in_python_and_on_the_command_line(param, run, folder):
    (path := folder / "runs.csv").write_text("Runs\nx1;x2;f;c1\n0;0;5;-2\n0,5;1,5;-7,5;0\n")
    assert run(param(BB_OUTPUT_TYPE="OBJ PB", MAX_BB_EVAL=1), "--initial", path).fun == -7.5
    for table in (path, pd.read_csv(path, sep=";", decimal=",", skiprows=1)):
        result = minimize(lambda x: (9, [0]), **QUICK, constraints=below(3), initial=table, max_evals=1)
        assert (result.fun, result.constr.tolist()) == (-7.5, [0, -1])


@pytest.mark.parametrize("change", [{}, {"x0": [1, 1], "seed": 3}])
def test_a_point_handed_out_before_reopening_can_be_told_once(journal, change):
    options = QUICK | {"max_evals": 6, "batch_size": 2, "journal": journal}
    with Optimizer(**options) as monday:
        points = [monday.ask(), monday.ask()]
    with Optimizer(**options | change) as friday:
        for x in points[::-1]:
            friday.tell(x, bowl(x))
        with pytest.raises(ValueError, match="not a point from ask"):
            friday.tell(points[0], 0.0)
        while not friday.done:
            friday.tell(x := friday.ask(), bowl(x))
    history = friday.result().history
    assert len(history) == 6 and {*map(tuple, points)} == {*map(tuple, history.x[:2])}
    with Optimizer(**options | change) as later:
        assert later.done and later.result().history.x.tolist() == history.x.tolist()


@pytest.mark.parametrize("far", [np.inf, 1e15, 3.0])
def test_a_wide_margin_elsewhere_does_not_hide_a_changed_constraint(far):
    def limit(most):
        return {"type": "ineq", "fun": lambda x: far if x[0] < -1 else most - x[0]}

    given = [([x, 2.0], bowl([x, 2.0])) for x in (-2.0, -0.5, 0.0, 0.25)]
    first = minimize(bowl, [0.5, 2], constraints=limit(0.5), initial=given, max_evals=1)
    assert minimize(bowl, [-3, 0], constraints=limit(0.25), initial=first, max_evals=1).x[0] == 0.25


def test_the_repeats_of_a_noisy_journal_count_towards_the_budget_of_an_exact_run(tmp_path):
    rng, calls = np.random.default_rng(0), []

    def fun(x):
        calls.append(x)
        return float(x @ x + 0.1 * rng.normal())

    options = {"bounds": [(-2, 2)] * 2, "journal": tmp_path / "run.csv"}
    minimize(fun, [1, 1], noisy=True, max_evals=20, **options)
    assert len(np.unique(calls, axis=0)) < len(calls) == 20
    with warnings.catch_warnings(action="ignore"):
        assert minimize(fun, [1, 1], max_evals=30, **options).nfev == len(calls) == 30
