import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from madssearch.subproblems.criteria import Gaussian, Sigmoid


@pytest.mark.parametrize("t", [-5000, -999, -40, -6, -1.01, -0.99, 0, 3])
def test_gaussian_expected_improvement_matches_its_integral_far_into_the_tail(t):
    # EI = σ φ(t) ∫ s exp(t s - s² / 2) ds over s > 0, where nothing underflows.
    integral = quad(lambda s: s * np.exp(t * s - s**2 / 2), 0, 50 / max(-t, 1), epsabs=0)[0]
    log_ei = Gaussian().log_ei(np.array([2.0 * t]), np.array([2.0]))[0]
    assert log_ei - norm.logpdf(t) == pytest.approx(np.log(2 * integral), abs=1e-6)


@pytest.mark.parametrize("criteria", [Gaussian(), Sigmoid(3, 0.1)])
def test_without_uncertainty_the_criteria_are_steps(criteria):
    gain, zero = np.array([-2.0, 2.0]), np.zeros(2)
    np.testing.assert_allclose(np.exp(criteria.log_ei(gain, zero)), [0, 2], atol=1e-50)
    np.testing.assert_array_equal(np.exp(criteria.log_pi(gain, zero)), [0, 1])
    np.testing.assert_array_equal(np.exp(criteria.log_p(gain[:, None], zero[:, None])), [1, 0])
