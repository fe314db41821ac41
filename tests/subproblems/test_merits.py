import numpy as np
import pytest
from scipy.spatial.distance import cdist

from madssearch.models.rbf_interpolant import RBFInterpolant
from madssearch.subproblems import merits


def test_the_weighted_score_is_the_formula():
    score = merits.weighted_score(np.array([10.0, 20, 30]), np.array([1.0, 5, 2]), 0.8)
    assert score == pytest.approx([0.2, 0.4, 0.8 + 0.2 * 0.75])


def test_bumpiness_is_the_growth_of_the_seminorm_when_the_target_is_added():
    rng = np.random.default_rng(0)
    points, values, samples = rng.random((8, 2)), rng.random((8, 1)), rng.random((5, 2))
    model = RBFInterpolant(points, values)
    predicted = model.predict(samples)[:, 0]
    target = predicted.min() - 0.5 * (2 - predicted.min())

    def seminorm(x, y):
        kernel, tail = (cdist(x, x) / model.width) ** 3, np.column_stack([np.ones(len(x)), x])
        weights = np.linalg.solve(np.block([[kernel, tail], [tail.T, np.zeros((3, 3))]]), [*y, 0, 0, 0])[:-3]
        return weights @ kernel @ weights

    growth = [
        seminorm(np.vstack([points, x]), [*values.flat, target]) - seminorm(points, values.flat)
        for x in samples
    ]
    assert np.exp(merits.bumpiness(predicted, model.squared_power(samples), 2, 0.5)) == pytest.approx(growth)


def test_cors_takes_the_lowest_sample_that_is_far_enough():
    values, distances = np.array([0.0, 1, 2]), np.array([0.1, 0.5, 1])
    assert [merits.cors(values, distances, beta).argmin() for beta in (0.9, 0.25, 0)] == [2, 1, 0]


def test_quality_is_the_integral_of_the_distance_removed():
    # Data at 0 and 1: a point in the middle halves the mean distance of 1/4.
    samples = np.linspace(0, 1, 1001)[:, None]
    distances = np.minimum(samples, 1 - samples)[:, 0]
    flat = merits.quality(samples, np.zeros(1001), distances, 5)
    assert flat.argmin() == 500 and flat.min() == pytest.approx(-1 / 8, abs=1e-3)
    assert merits.quality(samples, samples[:, 0], distances, 10).argmin() < 300


def test_the_weighted_distance_moves_from_the_widest_gap_to_the_lowest_prediction():
    values, distances = np.array([0.0, 1]), np.array([0.1, 0.5])
    assert [merits.weighted_distance(values, distances, c).argmin() for c in (0, 6)] == [1, 0]
