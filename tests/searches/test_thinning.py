import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

from madssearch.searches.thinning import evenly, thinned


@given(st.integers(0, 999), st.booleans())
def test_the_rows_taken_keep_apart_and_leave_none_uncovered(seed, furthest):
    rng = np.random.default_rng(seed)
    points, rows = rng.random((60, 2)), rng.permutation(60)[:50]
    taken = thinned(points, rows, 50, 0.2, furthest=furthest)
    assert taken[0] == rows[0] and pdist(points[taken]).min() >= 0.2
    assert cdist(points[rows], points[taken]).min(axis=1).max() < 0.2


def test_a_cap_keeps_the_first_rows_or_the_furthest_or_an_even_sample():
    points, rows = np.arange(9.0)[:, None], np.arange(9)
    assert thinned(points, rows, 3, 1.5).tolist() == [0, 2, 4]
    assert thinned(points, rows, 3, 2, furthest=True).tolist() == [0, 8, 4]
    assert evenly(rows, 3).tolist() == [0, 4, 8]
