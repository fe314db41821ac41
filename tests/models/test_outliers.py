import numpy as np
import pytest

from madssearch.models.outliers import clip_outliers, compress_high


def test_outliers_are_clipped_above_the_third_quartile():
    assert clip_outliers(np.array([-100.0, 2, 3, 4, 100])).tolist() == [-100, 2, 3, 4, 7]
    assert clip_outliers(np.array([1.0, 1, 1, 1, 5])).tolist() == [1, 1, 1, 1, 5]


def test_compression_keeps_the_order_and_the_lower_half():
    assert compress_high(np.array([0.0, 1, 2, 4, 1e12])) == pytest.approx(
        [0, 1, 2, 2 + 2 * np.log(2), 55.8757]
    )
