import numpy as np
import pytest
from scipy.optimize import least_squares

from madssearch.problem.losses import LOSSES

RESIDUALS = np.array([-30, -1.7, -0.4, 0, 0.9, 2.5])


@pytest.mark.parametrize("name", LOSSES)
def test_a_loss_is_scipys_and_has_its_derivatives(name):
    value, first, second = LOSSES[name]
    assert value(RESIDUALS).sum() == pytest.approx(least_squares(lambda x: RESIDUALS, [0.0], loss=name).cost)
    for function, derivative in ((value, first), (first, second)):
        quotients = (function(RESIDUALS + 1e-6) - function(RESIDUALS - 1e-6)) / 2e-6
        assert derivative(RESIDUALS) == pytest.approx(quotients, abs=1e-6)
