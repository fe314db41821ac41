import numpy as np
import pytest

from madssearch_problems import Front, Problem

LINE = Front.of([[10, 300], [20, 200], [30, 100], [25, 250]])


def test_a_front_is_scaled_to_its_own_ends_and_drops_dominated_rows():
    assert (LINE.ideal, LINE.nadir) == ((10, 100), (30, 300))
    assert LINE.hypervolume == pytest.approx(0.5 * 0.1 + 0.5 * 0.6 + 0.1 * 1.1)


def test_a_share_counts_only_what_lies_within_the_reference_point():
    assert LINE.share([[20, 200], [np.nan, 0], [33, 0]]) == pytest.approx(0.36 / 0.46)
    assert LINE.share([]) == LINE.share([[40, 0]]) == 0


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="rows of 2 objectives"):
        LINE.share([[1, 2, 3]])
    with pytest.raises(ValueError, match="nadir above its ideal"):
        Front.of([[1, 2], [2, 3]])
    with pytest.raises(ValueError, match="takes the place of best_known"):
        Problem("both", abs, [0], front=LINE, best_known=0)
