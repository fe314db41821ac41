import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from madssearch import Optimizer, minimize, pareto
from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Evaluation
from madssearch.records.journal.replay import Journal

BOX = {"bounds": [(-3, 3)] * 2}
GRID = [np.array([a, b], dtype=float) for a in range(-2, 3) for b in range(-2, 3)]
CHANGED = "gave other outputs when it was evaluated again"

pytestmark = pytest.mark.filterwarnings("ignore:The other stored evaluations are left out")


def bowl(x, most=1.0):
    return (x[0] - 2) ** 2 + x[1] ** 2, [x[0] - most]


def two(x, least=0.0):
    return [x @ x, (x - 2) @ (x - 2)], [least - x[0]]


def sources(result):
    return result.history.source.tolist()


@pytest.mark.parametrize(
    "options", [{"max_evals": 40}, {"max_evals": 40, "batch_size": 4}, {"f_target": 1.01}]
)
def test_runs_of_another_simulation_give_way_to_the_true_optimum(options):
    initial = [(x, bowl(x, most=2.0)) for x in GRID]
    with pytest.warns(UserWarning, match=CHANGED):
        result = minimize(bowl, [0, 1], **BOX, initial=initial, **options)
    assert result.success and result.fun == pytest.approx(1, abs=0.02) and result.nfev <= 40
    assert (result.fun, result.constr.tolist()) == bowl(result.x) and CHANGED in result.message


def test_one_slip_in_a_table_costs_only_its_row():
    initial = [(x, (-5.0, [-1.0]) if not x.any() else bowl(x)) for x in GRID]
    with pytest.warns(UserWarning, match=CHANGED):
        result = minimize(bowl, [0, 1], **BOX, initial=initial, max_evals=20)
    assert result.fun == pytest.approx(1) and sources(result).count("initial") == len(GRID) - 1


def test_a_stored_optimum_is_evaluated_once_and_a_beaten_design_never(counted):
    for points, repeats in ((GRID, 1), (GRID[:10], 0)):
        fun = counted(bowl)
        result = minimize(fun, [0.5, 1], **BOX, initial=[(x, bowl(x)) for x in points], max_evals=20)
        assert sum(any(np.array_equal(x, old) for old in points) for x in fun.points) == repeats
        assert result.nfev == 20 == len(result.history) - len(points) and "stored" not in result.message


def test_rounded_outputs_are_corrected_without_a_word():
    def third(x):
        return bowl(x)[0] / 3, bowl(x)[1]

    initial = [(x, (round(third(x)[0], 5), third(x)[1])) for x in GRID]
    result = minimize(third, [0, 1], **BOX, integrality=True, initial=initial, max_evals=20)
    assert result.fun == 1 / 3 and sources(result).count("initial") == len(GRID) - 1


def test_a_design_that_the_budget_cannot_test_is_named():
    result = minimize(bowl, [0, 1.5], **BOX, initial=[([1, 0], (-5.0, [0]))], max_evals=2)
    assert result.fun == -5 and "this run has not confirmed" in result.message


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_rows_that_differ_the_simulation_decides(order):
    for stored, expected in (([1.0, 7.0], 1.0), ([-4.0, 1.0], 1.0)):
        initial = [([1, 0], (f, [0])) for f in stored[::order]]
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            result = minimize(bowl, [-2, 2], **BOX, initial=initial, max_evals=2)
        assert result.fun == expected and "stand twice with different outputs" in str(said[0].message)


@pytest.mark.parametrize("order", [1, -1])
def test_a_row_that_worked_goes_before_a_failure_at_its_point(order):
    initial = [([1, 0], None), ([1, 0], bowl([1, 0]))][::order]
    assert minimize(bowl, [-2, 2], **BOX, initial=initial, max_evals=2).fun == 1


@pytest.mark.parametrize("first", [Outputs(), Outputs(-9.0, np.zeros(1))], ids=["failed", "wrong"])
def test_a_later_row_of_a_journal_takes_the_place_of_an_earlier_one(tmp_path, problem, first):
    journal = Journal(path := tmp_path / "run.csv", problem)
    for outputs in (first, Outputs(1.0, np.zeros(1))):
        journal.record(Evaluation(np.array([1.0, 0]), outputs, "poll"))
    journal.close()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = minimize(bowl, [1, 0], **BOX, journal=path, max_evals=1)
    assert result.fun == 1 and len(said) == (not first.failed) == ("different outputs" in result.message)


@pytest.mark.parametrize("form", ["journal", "initial"])
@pytest.mark.filterwarnings("ignore:.*other args")
def test_other_args_are_tested_at_once_and_resume_alike(tmp_path, form, counted):
    first = minimize(bowl, [0, 1], args=2.0, **BOX, max_evals=15, journal=(path := tmp_path / "run.csv"))
    options = {"journal": path} if form == "journal" else {"initial": first, "journal": tmp_path / "new.csv"}
    results, fun = [], counted(lambda x: bowl(x))
    for _ in range(2):
        with pytest.warns(UserWarning, match=CHANGED):
            results.append(minimize(lambda x, _: fun(x), [0, 1], args=1.0, **BOX, max_evals=40, **options))
    assert np.array_equal(fun.points[0], first.x) and len(fun.points) == (25 if form == "journal" else 40)
    assert results[0].fun == results[1].fun == bowl(results[0].x)[0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("known", [True, False])
def test_a_front_holds_no_design_of_another_simulation(known):
    first = pareto(two, [2, 2], args=0.0, **BOX, max_evals=25)
    with pytest.warns(UserWarning, match=CHANGED):
        result = pareto(two, [2, 2], args=1.0, **BOX, initial=first if known else first.history, max_evals=20)
    assert len(result.x) >= 3 and result.constr.tolist() == [two(x, 1.0)[1] for x in result.x]
    assert result.x[:, 0].min() >= 1 and result.nfev == 20


def test_a_test_is_asked_and_told_like_any_point():
    initial = [([1, 0], (-5.0, [0]))]
    with (
        pytest.warns(UserWarning, match=CHANGED),
        Optimizer([0, 1], initial=initial, max_evals=8) as optimizer,
    ):
        while not optimizer.done:
            optimizer.tell(x := optimizer.ask(), *bowl(x))
    assert optimizer.result().fun == 1 and "rerun" in sources(optimizer.result())


def test_an_asynchronous_run_waits_for_its_test():
    with ThreadPoolExecutor(3) as pool, pytest.warns(UserWarning, match=CHANGED):
        options = {"workers": pool, "asynchronous": True, "max_evals": 15}
        result = minimize(bowl, [0, 1], **BOX, initial=[([1, 0], (-5.0, [0]))], **options)
    assert result.fun == pytest.approx(1) and result.nfev == 15
