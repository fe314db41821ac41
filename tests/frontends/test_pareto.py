import numpy as np
import pytest

from madssearch import minimize, pareto

BOX = [(-2, 2)] * 2


def bowls(x):
    return x @ x, (x - 1) @ (x - 1)


def test_the_front_of_two_bowls_is_the_line_between_them():
    result = pareto(bowls, [-1, 1.5], bounds=BOX, max_evals=80)
    assert result.success and result.nfev == 80 and len(result.x) > 10
    assert np.median(np.sqrt(result.fun).sum(axis=1)) == pytest.approx(np.sqrt(2), abs=1e-3)
    assert result.x[result.knee] == pytest.approx([0.5, 0.5], abs=0.1)


def test_a_journal_resumes_with_a_larger_budget_and_is_not_one_of_minimize(tmp_path):
    def run(budget, **options):
        return pareto(lambda x: (bowls(x), x[0] - 0.8), [-1, 1.5], bounds=BOX, max_evals=budget, **options)

    run(25, journal=tmp_path / "run.csv")
    assert np.array_equal(run(40, journal=tmp_path / "run.csv").history.x, run(40).history.x)
    with pytest.raises(ValueError, match="it has 2 objectives"):
        minimize(lambda x: (x @ x, x[0]), [0, 0], journal=tmp_path / "run.csv")
