import numpy as np

from madssearch.core.prediction import Prediction


def test_an_uncertainty_is_computed_once_and_only_if_it_is_read():
    calls = []
    prediction = Prediction(
        np.array([[1.0, 2, 3], [4, 5, 6]]),
        lambda: calls.append("f") or np.ones(2),
        lambda: calls.append("c") or np.ones((2, 2)),
    )
    scaled = prediction.with_sigma_times(np.array([2.0, 3]))
    assert scaled.f.tolist() == [1, 4] and scaled.c.tolist() == [[2, 3], [5, 6]] and not calls
    assert scaled.sigma_f.tolist() == [2, 3] and prediction.sigma_f.tolist() == [1, 1] and calls == ["f"]
    assert scaled.sigma_c.tolist() == [[2, 2], [3, 3]]
