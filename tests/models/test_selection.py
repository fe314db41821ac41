import numpy as np
import pytest

from madssearch.models.rbf_interpolant import RBFInterpolant
from madssearch.models.selection import SelectedKriging, SelectedRBF


@pytest.mark.parametrize("kind", [SelectedKriging, SelectedRBF])
def test_the_chosen_model_suits_a_smooth_function_and_scales_with_it(kind):
    rng = np.random.default_rng(0)
    points, probes = rng.random((40, 2)), rng.uniform(0.2, 0.8, (20, 2))

    def f(x):
        return np.sin(3 * x).prod(axis=1, keepdims=True)

    model, scaled = kind(), kind()
    model.fit(points, f(points), True)
    scaled.fit(points, 100 * f(points), True)
    cubic_error = np.abs(RBFInterpolant(points, f(points)).predict(probes) - f(probes)).max()
    assert np.abs(model.predict(probes) - f(probes)).max() < cubic_error / 2
    assert scaled.uncertainty(probes) == pytest.approx(100 * model.uncertainty(probes), rel=0.01)
