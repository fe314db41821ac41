import pkgutil
import tomllib
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from openmdao.test_suite.components.sellar_feature import SellarMDA

from madssearch.openmdao import Driver


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def problem_of(component, **options):
    problem = om.Problem(reports=False, driver=Driver(**options))
    problem.model.add_subsystem("part", component, promotes=["*"])
    return problem


def run(problem):
    problem.setup()
    problem.set_solver_print(-1)
    return problem.run_driver()


def sellar(limit=3.16, ref=None, **options):
    problem = problem_of(SellarMDA(), **options)
    problem.model.add_design_var("x", lower=0, upper=10, ref=ref)
    problem.model.add_design_var("z", lower=[-10, 0], upper=10)
    problem.model.add_objective("obj", ref=ref)
    problem.model.add_constraint("y1", lower=limit, ref=ref)
    problem.model.add_constraint("con2", upper=0)
    return problem


def test_sellar_reaches_its_published_optimum_and_each_run_is_recorded(tmp_path):
    problem = sellar(max_evals=40)
    problem.driver.add_recorder(om.SqliteRecorder(tmp_path / "cases.sql"))
    result = run(problem)
    problem.cleanup()
    assert (result.success, result.exit_status) == (True, "SUCCESS")
    assert problem["obj"] == pytest.approx(3.18339395, rel=1e-5)
    assert [*problem["z"], *problem["x"]] == pytest.approx([1.97763888, 0, 0], abs=1e-4)
    cases = om.CaseReader(tmp_path / "cases.sql").get_cases("driver")
    assert len(cases) == result.iter_count <= 41
    assert [case["obj"].item() for case in cases[:40]] == list(problem.driver.solution.table().obj)
    assert cases[-1]["obj"] == problem["obj"] and problem.driver.solution.limits["y1"]["active"]


def test_a_journal_outlives_another_scaling_and_another_limit():
    run(sellar(max_evals=25, journal="sellar.csv"))
    problem = sellar(limit=3.5, ref=7.0, max_evals=35, journal="sellar.csv")
    assert run(problem).iter_count <= 11
    assert problem["y1"] == pytest.approx(3.5, rel=1e-4)


def test_units_indices_aliases_and_every_kind_of_scaling_keep_their_meaning():
    metres = {"val": np.ones(4), "units": "m"}
    part = om.ExecComp(["gain = -sum((v - 5)**2)", "w = 2 * v"], v=metres, w=metres, gain={"units": "m"})
    problem = problem_of(part, max_evals=60)
    model = problem.model
    model.add_design_var("v", indices=[0, 1, 3], units="cm", lower=0, upper=[900, 900, 300], ref0=9, ref=2)
    model.add_objective("gain", scaler=-3, adder=10)
    model.add_constraint(
        "w", indices=[0, 3], units="mm", lower=[1000, -1e30], upper=[4000, 1e30], scaler=-1e-3
    )
    model.add_constraint("w", indices=[1], equals=7, alias="second", ref=100, linear=True)
    model.add_constraint("v", indices=[3], upper=2.5)
    assert run(problem).success
    assert problem["v"] == pytest.approx([2, 3.5, 1, 2.5], abs=1e-4)
    solution = problem.driver.solution
    assert solution.fun == pytest.approx(problem["gain"].item())
    assert 1e-6 < abs(solution.limits["second"]["value"] - 7) <= 1.001e-4
    assert solution.limits["w[0]"]["side"] == "upper" and "w[1]" not in solution.limits


def test_the_scaling_gives_the_size_of_a_variable_without_bounds():
    problem = problem_of(om.ExecComp("f = (1e9 * x - 3)**2", x=0.0), max_evals=8)
    problem.model.add_design_var("x", ref=1e-9)
    problem.model.add_objective("f")
    run(problem)
    assert (
        problem["x"] == pytest.approx(3e-9, rel=1e-3, abs=0)
        and problem.driver.solution.table().x.abs().max() < 1e-7
    )


class Fragile(om.ExplicitComponent):
    """It fails above x = 2, and then stays broken unless its state is restored."""

    error = om.AnalysisError

    def setup(self):
        self.add_input("x", 1.0)
        self.add_discrete_input("count", 1)
        self.add_output("f", 0.0)

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        assert type(discrete_inputs["count"]) is int
        if inputs["x"] > 2:
            outputs["f"] = np.nan
            raise self.error("it diverged")
        outputs["f"] = 0 * outputs["f"] + (inputs["x"] - 3) ** 2 + (discrete_inputs["count"] - 4.2) ** 2


def fragile(part, lower=0, **options):
    problem = problem_of(part, **options)
    problem.model.add_design_var("x", lower=lower, upper=5)
    problem.model.add_design_var("count", lower=0, upper=9)
    problem.model.add_objective("f")
    return problem


def test_an_analysis_error_is_a_failed_evaluation(tmp_path):
    problem = fragile(Fragile(), max_evals=60)
    problem.driver.add_recorder(om.SqliteRecorder(tmp_path / "cases.sql"))
    assert run(problem).success
    problem.cleanup()
    assert problem["count"] == 4 and 1.95 < problem["x"] <= 2
    table, cases = problem.driver.solution.table(), om.CaseReader(tmp_path / "cases.sql").get_cases("driver")
    assert table.failed.any() and table.failed.equals(table.x > 2)
    assert [not case.success for case in cases[: len(table)]] == list(table.failed)


def test_a_run_in_which_everything_fails_is_no_success():
    problem = fragile(Fragile(), lower=3, max_evals=9, invalid_desvar_behavior="ignore")
    result = run(problem)
    assert (result.success, result.exit_status) == (False, "FAIL")
    assert "it diverged" in problem.driver.solution.message


def test_any_other_error_ends_the_run_at_the_best_design():
    part = Fragile()
    part.error = KeyError
    problem = fragile(part)
    with pytest.raises(KeyError, match="it diverged"):
        run(problem)
    assert problem["x"] == problem.driver.solution.design["x"] <= 2
    assert problem["f"] == problem.driver.solution.fun


def test_an_error_that_is_taken_for_a_failure_restores_the_state_too(tmp_path):
    part = Fragile()
    part.error = RuntimeError
    problem = fragile(part, max_evals=25, on_error="fail")
    problem.driver.add_recorder(om.SqliteRecorder(tmp_path / "cases.sql"))
    assert run(problem).success
    problem.cleanup()
    table, cases = problem.driver.solution.table(), om.CaseReader(tmp_path / "cases.sql").get_cases("driver")
    assert table.failed.any() and table.failed.equals(table.x > 2)
    assert [not case.success for case in cases[: len(table)]] == list(table.failed)


class Counter(om.ExplicitComponent):
    """All its outputs are discrete, and a failure leaves its mark in one of them."""

    def setup(self):
        self.add_input("x", 0.0)
        self.add_output("unused", 0.0)
        for name, value in {"parts": 0, "spare": 0, "sizes": np.zeros(2, int), "faults": []}.items():
            self.add_discrete_output(name, value)

    def compute(self, inputs, outputs, discrete_inputs, discrete):
        x = inputs["x"].item()
        if x < -0.5:
            discrete["faults"].append(x)
        if discrete["faults"]:
            raise om.AnalysisError("it is broken")
        discrete["parts"], discrete["spare"] = round(2 * x), round(x)
        discrete["sizes"] = np.array([1, round(x)])


@pytest.mark.parametrize(("scaler", "parts"), [(1, -1), (-1, 5)])
def test_discrete_responses_are_optimised_and_discrete_state_is_restored(scaler, parts):
    problem = problem_of(Counter(), max_evals=40)
    problem.model.add_design_var("x", lower=-5, upper=5)
    problem.model.add_objective("parts", scaler=scaler)
    problem.model.add_constraint("spare", upper=3)
    problem.model.add_constraint("sizes", indices=[1], upper=2)
    assert run(problem).success and problem["parts"] == parts
    table = problem.driver.solution.table()
    assert table.failed.equals(table.x < -0.5)


def drifting(**last):
    """A finished run, and then one from its journal whose model has these changes."""
    for changes in ({}, last):
        part = om.ExecComp(
            ["f = (x - 3)**2 + df", "g = x + dg"], df=changes.get("f", 0.0), dg=changes.get("g", 0.0)
        )
        problem = problem_of(part, max_evals=15, journal="run.csv")
        problem.model.add_design_var("x", lower=0, upper=5)
        problem.model.add_objective("f")
        problem.model.add_constraint("g", upper=2)
        result = run(problem)
    assert problem["x"] == problem.driver.solution.design["x"]
    return result, problem.driver.solution


@pytest.mark.parametrize(
    ("change", "holds"),
    [
        ({"f": 0.5}, False),
        ({"g": 0.5}, False),
        ({"f": np.nan}, False),
        ({"g": -0.5}, True),
        ({"f": 1e-4}, True),
    ],
)
def test_a_last_run_that_differs_from_the_result_is_not_passed_over(change, holds):
    with pytest.warns(UserWarning, match=f"The last run of the model.*{next(iter(change))} "):
        result, solution = drifting(**change)
    assert result.success == solution.success == holds == (result.exit_status == "SUCCESS")
    assert "The last run" in solution.message


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_solvers_tolerance_is_no_contradiction():
    assert drifting(f=1e-9, g=1e-9)[0].success


@pytest.mark.parametrize("error", [om.AnalysisError, OSError])
def test_after_a_failed_last_run_the_model_holds_the_best_design_and_its_outputs(error):
    class Licensed(om.ExplicitComponent):
        def setup(self):
            self.add_input("x", 1.0)
            self.add_output("f")

        def compute(self, inputs, outputs):
            outputs["f"] = np.nan
            if self.iter_count >= 6:
                raise error("no licence")
            outputs["f"] = 7 + (inputs["x"] - 1) ** 2

    problem = problem_of(Licensed(), max_evals=6, on_error="fail", batch_size=3)
    problem.model.add_design_var("x", lower=-5, upper=5)
    problem.model.add_objective("f")
    with pytest.warns(UserWarning, match="no licence"):
        assert not run(problem).success
    assert (problem["x"], problem["f"]) == (1, 7)


def test_the_entry_point_leads_to_the_driver():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))
    (target,) = project["project"]["entry-points"]["openmdao_driver"].values()
    assert pkgutil.resolve_name(target) is Driver


def test_bad_input_is_refused_with_its_cause():
    with pytest.raises(TypeError, match="did you mean 'max_evals'"):
        Driver(maxiter=5)
    problem = sellar()
    problem.model.add_objective("y2")
    with pytest.raises(ValueError, match="several objectives"):
        run(problem)
