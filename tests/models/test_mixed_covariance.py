import numpy as np
import pytest
from scipy.optimize import approx_fprime

from madssearch.models.kriging import Kriging
from madssearch.models.mixed_covariance import MixedCovariance


def data(count=30, seed=0):
    rng = np.random.default_rng(seed)
    return rng.random((count, 2)) - 0.5, rng.integers(4, size=(count, 2)).astype(float)


def output(numbers, labels):
    level = np.array([0, 5, -3, 1])[labels[:, 0].astype(int)]
    return (np.sin(5 * numbers[:, 0]) + numbers[:, 1] ** 2 + level)[:, None]


def predict(numbers, labels, values, *at):
    x = np.hstack([numbers, labels])
    model = Kriging(x, values, MixedCovariance(2, 2).fitted(x, values))
    return np.array(model.predict_with_std(np.hstack(at)))[:, :, 0]


def test_the_gradient_matches_finite_differences():
    def deviance(scores):
        return Kriging(np.hstack(data()), output(*data()), MixedCovariance(2, 2, scores)).deviance()

    scores = 0.5 * np.random.default_rng(1).normal(size=11)
    differences = approx_fprime(scores, lambda scores: deviance(scores)[0], 1e-6)
    np.testing.assert_allclose(deviance(scores)[1] * MixedCovariance(2, 2).deviations, differences, atol=1e-4)


def test_the_variances_are_the_diagonal():
    x, covariance = np.hstack(data()), MixedCovariance(2, 2, np.linspace(-1, 1, 11))
    np.testing.assert_allclose(covariance.variances(x), covariance.between(x, x)[0].diagonal())


def test_renumbering_the_labels_changes_no_prediction():
    (numbers, labels), (at, at_labels), order = data(), data(10, 1), np.array([2.0, 0, 3, 1])
    values = output(numbers, labels)
    np.testing.assert_array_equal(
        predict(numbers, labels, values, at, at_labels),
        predict(numbers, order[labels.astype(int)], values, at, order[at_labels.astype(int)]),
    )


def test_one_point_of_a_label_gives_it_the_shape_of_the_others():
    (numbers, labels), (at, at_labels) = data(), data(20, 1)
    labels[:, 0] %= 3
    labels[0, 0] = at_labels[:, 0] = 3
    mean, _ = predict(numbers, labels, output(numbers, labels), at, at_labels)
    assert mean == pytest.approx(output(at, at_labels)[:, 0], abs=0.15)


def test_an_unseen_label_is_uncertain_and_a_known_point_is_not():
    numbers, labels = data()
    values = output(numbers, labels)
    mean, sigma = predict(numbers, labels, values, numbers, labels)
    assert mean == pytest.approx(values[:, 0], abs=0.01) and sigma.max() < 0.02
    assert predict(numbers, labels, values, numbers, labels + np.array([10, 0]))[1].min() > 1
