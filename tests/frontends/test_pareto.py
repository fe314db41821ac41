import numpy as np
import pytest

from front_runs import bowls
from madssearch import minimize, pareto

BOX = [(-2, 2)] * 2


def run(fun=bowls, **options):
    return pareto(fun, **{"x0": [-1, 1.5], "bounds": BOX, "max_evals": 12} | options)


def test_the_result_has_a_row_for_each_feasible_point_that_no_other_dominates():
    result = run(lambda x: (bowls(x), [x[0] - 0.7]), max_evals=30)
    history = result.history
    f, feasible = history.objectives, np.flatnonzero(history.x[:, 0] <= 0.7)
    free = [i for i in feasible if not any((f[j] <= f[i]).all() and (f[j] < f[i]).any() for j in feasible)]
    assert result.success and result.nfev == 30 and sorted(result.rows) == free
    assert np.array_equal(result.x, history.x[result.rows])
    assert np.array_equal(result.fun, [bowls(x) for x in result.x])
    assert np.array_equal(result.constr, result.x[:, :1] - 0.7)


@pytest.mark.parametrize("form", [tuple, np.array, lambda f: (f, None), lambda f: (np.array(f), -1.0)])
def test_objectives_may_come_in_any_form(form):
    assert np.array_equal(run(lambda x: form(bowls(x)), max_evals=5).fun, run(max_evals=5).fun)


@pytest.mark.parametrize(
    ("returned", "message"),
    [(1.0, "use minimize"), ((1.0, [2.0]), "use minimize"), ([1.0] * 5, "at most 4"), ({"a": 1}, "a dict")],
)
def test_other_returns_are_refused_at_the_first_evaluation(counted, returned, message):
    fun = counted(lambda x: returned)
    with pytest.raises(ValueError, match=message):
        run(fun)
    assert len(fun.points) == 1


def test_the_number_of_objectives_must_not_change():
    with pytest.raises(ValueError, match="objectives changed from 3 to 2"):
        run(lambda x: [1.0] * (2 + (x[0] == -1)))


@pytest.mark.parametrize("option", [{"ftol": 1}, {"f_target": 0}, {"nomad": "FRAME 3"}])
def test_options_that_cannot_be_met_are_refused_before_any_evaluation(counted, option):
    fun = counted(bowls)
    with pytest.raises(ValueError, match=f"^{next(iter(option))}"):
        run(fun, **option)
    assert not fun.points


def test_earlier_evaluations_in_any_form_are_free_and_stand_on_the_front(tmp_path):
    first = run(journal=tmp_path / "run.csv")
    forms = (first, tmp_path / "run.csv", (first.history.x, first.history.objectives))
    later, *others = (run(initial=form, max_evals=3) for form in forms)
    assert later.nfev == 3 and len(later.history) == 15 and later.rows.min() < 12
    assert all(np.array_equal(other.x, later.x) for other in others)


def test_the_journal_of_a_front_is_not_one_of_minimize(tmp_path):
    run(max_evals=3, journal=tmp_path / "run.csv")
    with pytest.raises(ValueError, match="it has 2 objectives"):
        minimize(lambda x: x @ x, [0, 0], journal=tmp_path / "run.csv")


def test_the_progress_line_counts_the_front_with_its_ties(capsys):
    result = run(lambda x: [np.sign(x[0]), -np.sign(x[0])], progress=True)
    assert len(result.x) > 3
    assert capsys.readouterr().err.splitlines()[-1].startswith(f"12/12 evals, {len(result.x)} on the front")


@pytest.mark.parametrize("count", [1, 5])
def test_a_journal_with_a_refused_number_of_objectives_is_blamed_and_not_the_mended_function(tmp_path, count):
    with pytest.raises(ValueError, match="a front"):
        run(lambda x: [1.0] * count, journal=tmp_path / "run.csv")
    with pytest.raises(ValueError, match=f"the journal .* it has {count} objective.* Name another file"):
        run(journal=tmp_path / "run.csv")
