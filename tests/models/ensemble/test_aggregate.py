import numpy as np
import pytest

from madssearch.models.ensemble.aggregate import Ensemble, EnsembleOptions
from madssearch.models.ensemble.uncertainty import (
    UNCERTAINTIES,
)
from madssearch.models.ensemble.weights import WEIGHTINGS
from model_data import sample


@pytest.mark.parametrize("kind", UNCERTAINTIES)
def test_multiplying_the_outputs_multiplies_the_uncertainties(kind):
    x, y = sample(12)
    y[:, 1] = np.cos(2 * x).sum(axis=1)
    options = EnsembleOptions(objective_uncertainty=kind, constraint_uncertainty=kind)
    plain, scaled = (Ensemble(x, factor * y, options).at(sample(50)[0] + 0.1) for factor in (1, 100))
    for name in ("f", "c", "sigma_f", "sigma_c"):
        assert getattr(plain, name).any()
        np.testing.assert_allclose(getattr(scaled, name), 100 * getattr(plain, name), rtol=1e-5, atol=1e-6)


def test_a_quadratic_is_reproduced_with_no_uncertainty_and_an_anchor_is_met():
    x, y = sample()
    ensemble = Ensemble(x, y[:, 1:], EnsembleOptions())
    estimate = ensemble.at(x + 0.2)
    np.testing.assert_allclose(estimate.f, ((x + 0.2) ** 2).sum(axis=1) - 2, atol=5e-3)
    assert estimate.sigma_f.max() < 1e-3
    ensemble.anchor(x[3], np.array([5.0]))
    np.testing.assert_allclose(ensemble.at(x[[3]]).f, 5)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("steps", [[0, 1], [1, 1], [0, 0, 0, 1, 1, 2, 3, 3, 4, 5]])
def test_repeated_and_collinear_points_give_finite_estimates(steps, weighting):
    x = np.outer(steps, [1.0, 2, 0])
    y = np.column_stack([x[:, 0] ** 2, np.full(len(x), 0.1), x[:, 1] - 1])
    estimate = Ensemble(x, y, EnsembleOptions(weighting=weighting)).at(1e3 * sample(n=3)[0])
    assert all(np.isfinite(v).all() for v in (estimate.f, estimate.c, estimate.sigma_f, estimate.sigma_c))


def test_a_local_alpha_is_nothing_at_the_data_and_grows_with_distance_and_error():
    x = sample(30)[0]
    smooth, rough = (x**2).sum(axis=1, keepdims=True), np.sin(40 * x).sum(axis=1, keepdims=True)
    points = x[x[:, 0].argmax()] + np.outer([0, 1, 3], np.eye(x.shape[1])[0])
    exact, poor = (Ensemble(x, y, EnsembleOptions(local_alpha=True)) for y in (smooth, rough))
    alpha = poor.alpha(poor.batch(points))[:, 0]
    assert alpha[0] == 0 < alpha[1] < alpha[2]
    assert exact.alpha(exact.batch(points)).max() < 1e-2 * alpha[1]
    published = Ensemble(x, rough, EnsembleOptions())
    np.testing.assert_allclose(published.alpha(published.batch(points)), 10 * rough.std(ddof=1))
