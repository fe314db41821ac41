from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from madssearch.subproblems.solver import SubproblemBox
from madssearch.subproblems.tree_search import tree_search

SEEDS = st.integers(0, 999)


@given(SEEDS)
def test_tree_search_matches_enumeration_on_a_convex_problem(seed):
    rng = np.random.default_rng(seed)
    centre, matrix = rng.uniform(0, 4, 3), np.eye(3) + 0.4 * rng.normal(size=(3, 3))

    def function(x):
        return np.column_stack([(((x - centre) @ matrix) ** 2).sum(axis=1), x.sum(axis=1) - 5.5])

    grid = np.array([x for x in product(range(5), repeat=3) if sum(x) <= 5.5])
    found = tree_search(
        function, SubproblemBox(np.zeros(3), np.full(3, 4.0)), np.ones(3), np.zeros(3), 60, rng
    )
    assert function(np.round(found[:1]))[0, 0] == pytest.approx(function(grid)[:, 0].min())
