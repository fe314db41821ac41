import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from kinked_data import highest, sample_of
from madssearch.models.local.pieces import Pieces
from madssearch.models.local.splits import Prior

PROBES = np.random.default_rng(9).uniform(-0.7, 0.7, (200, 2))


def test_pieces_predict_a_kinked_output_far_better_than_a_smooth_model():
    sample, labels, smooth = sample_of(highest, seed=0)
    model = Pieces(sample.split(labels, Prior()).tuned())
    assert model.rate == smooth.rates[0] == 0
    error = np.abs(model.predict(PROBES).max(axis=1) - highest(PROBES)).max()
    assert error < 0.05 * np.abs(smooth.predict(PROBES)[:, 0] - highest(PROBES)).max()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_pieces_stay_below_the_points_of_the_others_even_if_they_have_too_few_of_their_own(seed):
    sample, labels, _ = sample_of(highest, seed, count=8)
    split = sample.split(labels, Prior())
    predicted = Pieces(split).predict(sample.points * sample.reach)
    np.testing.assert_allclose(predicted.max(axis=1), sample.warps.values[:, split.transform], atol=1e-5)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_gradients_match_differences(seed):
    sample, labels, _ = sample_of(lambda points: np.exp(highest(points)), seed)
    model, point, steps = Pieces(sample.split(labels, Prior(decay=0))), PROBES[seed % 200], 1e-4 * np.eye(2)
    differences = (model.predict(point + steps) - model.predict(point - steps)).T / 2e-4
    np.testing.assert_allclose(model.gradients(point), differences, atol=1e-5)
