import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from madssearch.models.local.power_law import LogOrPlainModel
from madssearch.models.local.quadratic import QuadraticModel
from madssearch.models.local.reml import LocalModel
from model_data import varied

seeds = st.integers(0, 2**16)


@pytest.mark.parametrize(
    "fit",
    [
        QuadraticModel,
        LocalModel,
        lambda u, y: LogOrPlainModel(u, y, 0.3 * np.eye(2) + 0.05, np.array([True, False])),
    ],
)
def test_gradients_match_differences(fit):
    points = np.random.default_rng(1).uniform(-1, 1, (16, 2))
    model, at = fit(points, varied(points)), np.array([0.3, -0.2])
    np.testing.assert_allclose(model.gradients(at), approx_fprime(at, model.predict, 1e-6), atol=2e-4)


@given(seeds, st.integers(1, 5), st.integers(1, 20))
def test_a_linear_output_comes_out_exact_beside_rough_ones(seed, n, spare):
    rng = np.random.default_rng(seed)
    points, probes, slope = rng.normal(size=(n + spare, n)), rng.normal(size=(4, n)), rng.normal(size=n)
    model = LocalModel(points, np.column_stack([rng.normal(size=len(points)), points @ slope - 1]))
    np.testing.assert_allclose(model.predict(probes)[:, 1], probes @ slope - 1, atol=1e-6)


def test_noise_is_smoothed_and_a_clean_output_is_interpolated():
    rng = np.random.default_rng(2)
    points = rng.uniform(-1, 1, (60, 2))
    clean = (points**2).sum(axis=1)
    errors = (
        LocalModel(points, np.column_stack([clean, clean + 0.05 * rng.normal(size=60)])).predict(points).T
        - clean
    )
    assert np.abs(errors[0]).max() < 1e-8
    assert errors[1].std() < 0.025


def test_an_output_that_spans_orders_of_magnitude_is_transformed():
    rng = np.random.default_rng(3)
    points, probes = rng.uniform(-1, 1, (14, 2)), rng.uniform(-0.7, 0.7, (400, 2))

    def mistakes(transforms):
        model = LocalModel(points, np.expm1(points @ [[7], [3]]), transforms=transforms)
        return np.count_nonzero((model.predict(probes)[:, 0] > 0) != (probes @ [7, 3] > 0))

    assert mistakes(True) < mistakes(False) / 3


@pytest.mark.parametrize("fit", [QuadraticModel, LocalModel])
@pytest.mark.parametrize("points", [np.zeros((1, 2)), np.ones((6, 2)), np.outer(np.arange(6.0), [1, 2])])
def test_repeated_and_collinear_points_are_fitted(fit, points):
    values = np.column_stack([points[:, 0] ** 2, np.full(len(points), 3.0)])
    model = fit(points, values)
    np.testing.assert_allclose(model.predict(points), model.warp(values), atol=1e-6)


def test_the_errors_of_an_expansion_cover_the_truth_without_being_idle():
    rng, scores = np.random.default_rng(0), []
    for _ in range(30):
        points, slope = np.vstack([np.zeros(3), rng.uniform(-0.5, 0.5, (17, 3))]), rng.normal(size=3)
        (found,) = LocalModel(points, np.sin(points @ slope)[:, None] + points[:, :1] ** 2).expansions()
        scores += list(np.abs(found.gradient - slope) / np.linalg.norm(found.error, axis=1))
    assert 0.2 < np.median(scores) < 1.5 and np.mean(np.array(scores) < 3) > 0.9
