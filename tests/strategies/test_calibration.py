import numpy as np
import pytest

from madssearch import least_squares
from madssearch.records.exchange import DIFFERENCES
from madssearch_problems.fits import FITS

FIT = FITS[0]


def wander(state):
    """A search whose points are all too far away to show a slope."""
    return [state.x * state.rng.uniform(2, 3, state.x.size) for _ in range(30)]


@pytest.mark.parametrize("batch_size", [1, 4])
def test_the_end_of_the_budget_pays_for_the_errors_and_a_resumed_run_does_not_pay_again(batch_size, tmp_path):
    calls = []

    def residuals(x):
        calls.append(x)
        return FIT.residuals(0)(x)

    options = {"search": wander, "max_evals": 30, "batch_size": batch_size, "journal": tmp_path / "fit.csv"}
    first, again = (least_squares(residuals, FIT.best(0), **options) for _ in range(2))
    assert len(calls) == first.nfev == 30 and np.count_nonzero(first.history.source == DIFFERENCES) == 7
    assert np.isfinite(first.x_se).all() and (again.x_se == first.x_se).all()


def test_evaluations_that_show_the_slopes_already_leave_the_budget_to_the_search():
    residuals, best = FIT.residuals(0), FIT.best(0)
    cloud = best * (1 + 1e-3 * np.random.default_rng(0).standard_normal((15, 3)))
    result = least_squares(
        residuals, best, initial=[(x, residuals(x)) for x in cloud], search=wander, max_evals=20
    )
    assert DIFFERENCES not in result.history.source and np.isfinite(result.x_se).all()
