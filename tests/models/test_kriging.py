import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct

from madssearch.models.kriging import Correlation, Kriging, KrigingFitter
from madssearch.models.warping import candidate_rates


def fit_correlation(x, y, linear_trend=False):
    return Correlation.first(x).fitted(x, y, linear_trend, iterations=30)


def sample(count=25):
    x = np.random.default_rng(0).uniform(-1, 1, (count, 3))
    return x, np.column_stack([np.sin(3 * x[:, 0]) + x[:, 1] ** 2, np.exp(x[:, 2]) * x[:, 0]])


CORRELATION = Correlation(np.array([0.5, 0.9, 1.4]), 1e-4)


@pytest.mark.parametrize("linear_trend", [False, True])
def test_mean_and_standard_deviation_match_scikit_learn(linear_trend):
    x, y = sample()
    points = np.random.default_rng(1).uniform(-1.5, 1.5, (20, 3))
    model = Kriging(x, y, CORRELATION, linear_trend)
    # An estimated trend is the limit of a Gaussian process with a vague prior on the trend.
    trend = ConstantKernel(1e6) * DotProduct(1.0) if linear_trend else ConstantKernel(1e6)
    reference = GaussianProcessRegressor(RBF(CORRELATION.lengths) + trend, alpha=1e-4, optimizer=None)
    mean, std = reference.fit(x, y).predict(points, return_std=True)
    np.testing.assert_allclose(model.predict(points), mean, atol=1e-4)
    np.testing.assert_allclose(model.predict_with_std(points)[1], std * np.sqrt(model.variance), rtol=1e-3)


@pytest.mark.parametrize("linear_trend", [False, True])
def test_leave_one_out_matches_refitting(linear_trend):
    x, y = sample()
    refitted = [
        Kriging(np.delete(x, i, 0), np.delete(y, i, 0), CORRELATION, linear_trend).predict(x[[i]])[0]
        for i in range(len(x))
    ]
    np.testing.assert_allclose(Kriging(x, y, CORRELATION, linear_trend).leave_one_out(), refitted, atol=1e-8)


def test_the_likelihood_gradient_matches_differences():
    x, y = sample()

    def deviance(logs):
        return Kriging(x, y, Correlation(np.exp(logs[:-1]), np.exp(logs[-1]))).deviance()

    logs = np.log([0.5, 0.9, 1.4, 1e-3])
    differences = [(deviance(logs + h)[0] - deviance(logs - h)[0]) / 2e-5 for h in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(deviance(logs)[1], differences, rtol=1e-5)


def test_maximum_likelihood_finds_the_idle_variable_and_the_noise():
    x, y = sample(60)
    clean = fit_correlation(x, y[:, :1])
    noisy = fit_correlation(x, y[:, :1] + np.random.default_rng(2).normal(0, 0.1, (60, 1)))
    assert clean.lengths[2] > 20 * clean.lengths[0]
    assert clean.nugget < 1e-7 < 1e-4 < noisy.nugget


@pytest.mark.parametrize("linear_trend", [False, True])
def test_repeated_collinear_points_and_constant_outputs_fit(linear_trend):
    x = np.outer([0.0, 1, 1, 2, 3, 3], [1, 2, 0])
    y = np.column_stack([np.full(6, 7.0), x[:, 0] ** 2])
    model = Kriging(x, y, fit_correlation(x, y, linear_trend=linear_trend), linear_trend)
    np.testing.assert_allclose(model.predict(x), y, atol=1e-3)
    assert np.isfinite(model.predict_with_std(x + 1)).all()


def test_a_fitter_keeps_its_covariance_until_the_wait_is_over():
    x, y = sample()
    fitter = KrigingFitter(Correlation.first(x))
    first, kept, later = (fitter.fit(x[:k], y[:k], k, 5).covariance.nugget for k in (15, 19, 20))
    assert Correlation.first(x).nugget != first == kept != later


def test_an_exponential_gets_a_logarithm_and_a_plain_or_stepped_output_none():
    x, _ = sample(40)
    wave = np.sin(2 * x[:, 0]) + x[:, 1]
    y = np.column_stack([np.expm1(3 * wave), wave, 100.0 ** np.round(x[:, 0])])
    fitter = KrigingFitter(Correlation.first(x).fitted(x, wave[:, None]))
    warped, rates = fitter.warp(x, y, candidate_rates(y))
    assert rates[0] > 0 and np.array_equal(warped[:, 1:], y[:, 1:])
