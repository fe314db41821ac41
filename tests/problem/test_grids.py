from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from madssearch.problem.grids import round_to_grid


@given(st.integers(1, 9999), st.integers(-30, 25), st.integers(-(10**6), 10**6))
def test_a_grid_point_is_the_double_nearest_to_its_decimal_value(digits, exponent, count):
    step = Decimal(digits).scaleb(exponent)
    point = np.array([count * float(step)])
    assert round_to_grid(point, np.array([float(step)])) == float(count * step)


@pytest.mark.parametrize(("step", "count", "value"), [(1 / 3, 5, 5 / 3), (2 / 7, 21, 6), (3 * 0.1, 3, 0.9)])
def test_a_step_that_was_computed_is_taken_for_the_fraction_it_stands_for(step, count, value):
    assert round_to_grid(np.array([count * step, 0.123]), np.array([step, 0])).tolist() == [value, 0.123]
