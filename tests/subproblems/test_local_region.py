import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from madssearch.subproblems.local_region import spanning_radius, spans_positively

SEEDS = st.integers(0, 999)


@given(SEEDS, st.integers(1, 4), st.integers(1, 10))
def test_the_positive_span_test_agrees_with_linear_programming(seed, n, count):
    directions = np.random.default_rng(seed).normal(size=(count, n))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    axes = np.vstack([np.eye(n), -np.ones(n)])
    reachable = all(linprog(np.zeros(count), A_eq=directions.T, b_eq=axis).success for axis in axes)
    assert spans_positively(directions) == reachable


def test_the_local_region_reaches_the_neighbour_or_the_bound_that_closes_it():
    offsets = np.array([[0, 0], [0.1, 0], [0, 0.2], [0, -0.3], [0.35, 0.35], [-0.4, 0.1], [-0.9, 0]])
    none = np.empty((0, 2)), np.empty(0)
    assert spanning_radius(offsets, *none) == 0.4
    assert spanning_radius(offsets[:5], *none) is None
    assert spanning_radius(offsets, np.array([[-1.0, 0]]), np.zeros(1)) == 0.3
