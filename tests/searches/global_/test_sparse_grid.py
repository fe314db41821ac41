import numpy as np
import pytest

from madssearch import SparseGridSearch, minimize
from madssearch.searches.global_.sparse_grid import consensus_rank


def test_a_huge_sparse_grid_is_refused():
    with pytest.raises(ValueError, match="11561 points"):
        minimize(pytest.fail, np.zeros(20), bounds=[(0, 1)] * 20, search=SparseGridSearch(level=3))


def test_the_consensus_rank_weighs_level_against_prediction_and_puts_infeasible_points_last():
    levels, predicted = np.array([2, 3, 3]), np.array([[5.0, -1], [1, -1], [0, 1]])
    assert consensus_rank(levels, predicted, 0.9).argsort().tolist() == [0, 1, 2]
    assert consensus_rank(levels, predicted, 0.1).argsort().tolist() == [1, 0, 2]


def test_refinement_stops_once_the_polynomial_is_exact():
    search = SparseGridSearch(max_points=200)
    result = minimize(
        lambda x: ((x - 0.3) ** 2).sum(), [1] * 3, bounds=[(-1, 1)] * 3, search=search, f_target=1e-6
    )
    # The start, the 7 points of level 1, a tenth of the 18 of level 2, and the polynomial's minimum.
    assert result.nfev == 1 + 7 + 2 + 1
