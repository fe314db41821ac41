import numpy as np
import pytest
from scipy.stats import boxcox_llf

from madssearch.models.warping import Warps, candidate_rates, log_warp, unwarp

VALUES = np.random.default_rng(0).lognormal(size=30) - 1


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e15])
def test_every_candidate_keeps_order_and_sign_and_can_be_undone(unit):
    values, rates = unit * np.sort(VALUES)[:, None], candidate_rates(unit * VALUES)
    warped = log_warp(values, rates)
    assert (np.diff(warped, axis=0) > 0).all() and (np.sign(warped) == np.sign(values)).all()
    np.testing.assert_allclose(unwarp(warped, rates) / values, 1)


def test_the_cost_is_the_likelihood_of_box_and_cox_plus_the_penalty():
    warps = Warps(VALUES, np.array([0.0, 1.0]), penalty=3)
    plain, logarithm = warps.costs(warps.values.var(axis=0), len(VALUES))
    assert plain == pytest.approx(-boxcox_llf(1, VALUES + 1))
    assert logarithm == pytest.approx(3 - boxcox_llf(0, VALUES + 1))


def test_preferred_rates_come_first_if_they_are_defined_at_all_values():
    assert candidate_rates(VALUES, [50.0, 1.0, -1.0]).tolist() == [1.0, *candidate_rates(VALUES)]
