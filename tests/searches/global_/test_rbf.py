import numpy as np
import pytest

from madssearch import RBFSearch, minimize
from madssearch.searches.global_.rbf import Scale


def test_the_scale_doubles_and_halves_within_its_limits():
    scale, values = Scale(7), []
    for success in [True] * 9 + [False] * 7:
        scale.record(success)
        values.append(scale.value)
    assert values == [0.2] * 2 + [0.4] * 3 + [0.8] * 10 + [0.4]
    while not scale.exhausted:
        scale.record(False)
    assert scale.value == 1e-5


def test_a_lower_bound_steers_the_search_unless_the_data_break_it():
    def visited(bound):
        search = RBFSearch(points=8, lower_bound=bound)
        options = {"bounds": [(-2, 2)] * 2, "search": search, "max_evals": 16}
        return minimize(lambda x: float((x**4).sum()), [1.5, 1], **options).history.x

    plain = visited(None)
    assert not np.array_equal(visited(0), plain)
    assert np.array_equal(visited(1e3), plain) and np.array_equal(visited(-np.inf), plain)


@pytest.mark.parametrize("bound", ["0", np.nan, np.inf, True, [0]])
def test_a_lower_bound_must_be_a_number(bound):
    with pytest.raises(ValueError, match="lower_bound must be a number"):
        RBFSearch(lower_bound=bound)
