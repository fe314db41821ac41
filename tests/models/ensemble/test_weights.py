import numpy as np
import pytest

from madssearch.models.ensemble.weights import WEIGHTINGS, order_errors, weigh


def test_order_error_counts_swapped_pairs_and_wrong_signs():
    y = np.array([[1.0, -1], [2, 0], [3, 1], [4, 2]])
    one_swap = np.array([[10.0, -5], [30, 5], [20, 5], [40, 5]])
    np.testing.assert_allclose(order_errors(y, np.array([y / 10, one_swap])), [[0, 0], [2 / 16, 1 / 4]])


@pytest.mark.parametrize(
    ("weighting", "errors", "proportions"),
    [
        ("select", [0.3, 0.1, 0.9, 0.2], [0.3, 0.5, 0, 0.4]),
        ("select", [0.1, 0.1, 0.9, 0.1, 0.1], [1, 1, 0, 1, 1]),
        ("select", [0, 0, 0.2, 0.5], [1, 1, 0.1, 0]),
        ("total", [0.3, 0.1, 0.6], [0.7, 0.9, 0.4]),
        ("best", [0.3, 0.1, 0.6], [0, 1, 0]),
        ("power", [0.1, 0.3], [1 / 0.11, 1 / 0.31]),
        *[(weighting, [0.0, 0.0], [1, 1]) for weighting in WEIGHTINGS],
        *[(weighting, [0.4], [1]) for weighting in WEIGHTINGS],
    ],
)
def test_weights(weighting, errors, proportions):
    weights = weigh(np.array(errors)[:, None], weighting, 3)[:, 0]
    np.testing.assert_allclose(weights, np.array(proportions) / sum(proportions))
