import numpy as np
import pytest
from scipy.optimize import approx_fprime

from madssearch.models.mixed_kriging import MixedKriging, Pairs, fit_parameters, prior


def data(count=30, seed=0):
    rng = np.random.default_rng(seed)
    return rng.random((count, 2)) - 0.5, rng.integers(4, size=(count, 2)).astype(float)


def output(numbers, labels):
    level = np.array([0, 5, -3, 1])[labels[:, 0].astype(int)]
    return (np.sin(5 * numbers[:, 0]) + numbers[:, 1] ** 2 + level)[:, None]


def predict(numbers, labels, values, *at):
    training = Pairs.of(numbers, labels, numbers, labels)
    logs = fit_parameters(training, values, prior(2, 2)[0])
    return MixedKriging(training, values, logs).predict(Pairs.of(*at, numbers, labels))


def test_the_gradient_matches_finite_differences():
    training, values = Pairs.of(*data(), *data()), output(*data())
    logs = prior(2, 2)[0] + np.random.default_rng(1).normal(size=11)
    differences = approx_fprime(logs, lambda logs: MixedKriging(training, values, logs).cost[0], 1e-6)
    np.testing.assert_allclose(MixedKriging(training, values, logs).gradient(), differences, atol=1e-3)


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
