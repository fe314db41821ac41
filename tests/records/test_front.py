import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from madssearch.records.front import extent, knee, non_dominated


@given(
    arrays(
        float, st.tuples(st.integers(0, 25), st.integers(2, 4)), elements=st.integers(0, 3), fill=st.nothing()
    )
)
def test_the_rows_are_those_that_no_other_dominates_in_the_order_of_the_first_objective(points):
    free = [i for i, p in enumerate(points) if not any((q <= p).all() and (q < p).any() for q in points)]
    rows = non_dominated(points)
    assert sorted(rows) == free and (np.diff(points[rows, 0]) >= 0).all()


def test_a_tail_that_trades_next_to_nothing_sets_neither_the_size_nor_the_knee():
    front = np.array([[-1e-6, 1000], [0, 1], [0.3, 0.3], [1, 0]])
    assert extent(front)[1] == pytest.approx([1, 1], abs=1e-5) and knee(front) == 2
    front[0] = -0.5, 10
    assert extent(front)[1] == pytest.approx([1.5, 10])


@pytest.mark.parametrize("units", [(1, 1), (1e-12, 1e9)])
def test_the_knee_of_a_symmetric_front_is_its_middle_in_any_units(units):
    t = np.linspace(0, 1, 11)
    assert knee((np.column_stack([t**2, (1 - t) ** 2]) + 7) * units) == 5


def test_one_point_is_its_own_knee():
    assert knee(np.array([[3.0, 4.0]])) == 0


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_tail_is_not_the_knee_in_any_units_of_an_objective_that_varies_only_there(unit):
    front = np.array([[0, 0, 1], [0, 0.9, 0.9], [0, 1, 1e-5], [unit, 1 - 1e-5, 0]])
    assert knee(front) in (0, 2)
