import numpy as np
import pytest

from bowl_problem import BOX, bowl
from madssearch import minimize


def disc(x):
    return (x[0] + 3) ** 2 + (x[1] + 3) ** 2 - 0.25


def skips(x):
    return (bowl(x), [disc(x), -1.0]) if disc(x) <= 0 else (1e20, [disc(x), 1e20])


def checks_in_turn(x):
    if x[0] > -2.5:
        return None, [x[0] + 2.5, np.nan]
    return bowl(x) if disc(x) <= 0 else None, [x[0] + 2.5, disc(x)]


@pytest.mark.parametrize(("fun", "search"), [(skips, "auto"), (skips, "none"), (checks_in_turn, "auto")])
def test_a_violation_leads_to_where_there_is_an_objective(fun, search, nomad_children):
    result = minimize(fun, [3, 3], bounds=BOX, unrelaxable=[0], search=search, max_evals=60, f_target=np.inf)
    assert result.success and disc(result.x) <= 0
    assert result.history.failed[0] and np.isnan(result.history.c[0]).all() and not nomad_children()


def test_such_a_run_resumes_exactly(tmp_path):
    def run(budget, **options):
        return minimize(skips, [3, 3], bounds=BOX, max_evals=budget, batch_size=2, **options).history.x

    run(6, journal=tmp_path / "run.csv")
    np.testing.assert_array_equal(run(16, journal=tmp_path / "run.csv"), run(16))


@pytest.mark.parametrize("c", [lambda x: 1.0, lambda x: 1 + x @ x, lambda x: x[0] + 1])
def test_a_blackbox_that_never_works_is_still_given_up(c):
    result = minimize(lambda x: (None, [c(x)]), [3, 3], bounds=BOX, max_evals=1000)
    assert result.status == 6 and result.nfev < 120
