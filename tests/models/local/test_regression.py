import numpy as np
import pytest

from madssearch.models.local.regression import Means, Regression


def fit(points, values, random):
    values = np.reshape(values, (len(points), -1))
    return Regression(points, Means(values, np.ones(len(points)), 0 * values), np.array(random))


def test_an_exact_quadratic_is_recovered_with_no_noise():
    points = np.random.default_rng(0).normal(size=(80, 3))

    def quadratic(z):
        return 5 + z[:, 0] - 2 * z[:, 1] * z[:, 2]

    model = fit(points, quadratic(points), [False])
    assert model.predict(points / 2)[:, 0] == pytest.approx(quadratic(points / 2), abs=1e-4)
    assert not model.noise(points).any()


def test_the_noise_is_estimated_and_the_variance_is_that_of_the_errors():
    rng, origin, scores, noises = np.random.default_rng(1), np.zeros((1, 2)), [], []
    for _ in range(60):
        points = rng.normal(size=(150, 2)) * 0.7
        model = fit(points, 3 * (points**2).sum(axis=1) + rng.normal(0, 0.5, 150), [True])
        scores.append(model.predict(origin)[0, 0] / model.variance(origin)[0, 0] ** 0.5)
        noises.append(model.noise(origin)[0, 0] ** 0.5)
    assert np.mean(noises) == pytest.approx(0.5, rel=0.12) and 0.6 < np.std(scores) < 1.3


def test_far_points_of_a_function_that_is_no_polynomial_do_not_bias_the_centre():
    rng = np.random.default_rng(2)
    points = rng.normal(size=(300, 1)) * rng.choice([0.7, 6], (300, 1))
    model = fit(points, np.sin(points[:, 0]) + rng.normal(0, 0.02, 300), [True])
    assert model.predict(np.array([[0.0], [0.5]]))[:, 0] == pytest.approx([0, np.sin(0.5)], abs=0.015)


def test_noise_may_grow_with_the_output():
    rng = np.random.default_rng(3)
    points = rng.normal(size=(600, 1))
    model = fit(points, (1 + 4 * points[:, 0] ** 2) * rng.normal(1, 0.1, 600), [True])
    # Without repeats, a far point's noise cannot be told from the remainder. Both lower its weight.
    ends = np.array([[0.0], [1.0]])
    low, high = (model.noise(ends) + model.remainder(ends))[:, 0] ** 0.5
    assert low == pytest.approx(0.1, rel=0.4) and high > 2 * low
