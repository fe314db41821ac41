import numpy as np
import pytest

from front_runs import front_with
from madssearch import pareto


def test_a_gain_is_the_fall_of_the_violation_and_then_the_added_hypervolume():
    points = [[0, 0, 2], [0, 0, 1.5], [0, 0, 1.8], [0, 2, 0], [2, 0, 0], [1, 1, 0], [2, 2, 0]]
    front = front_with(lambda x: (x[:2], x[2:]), points, bounds=[(0, 2)] * 3)
    assert front.gains[1:3] == [0.25, 0] and front.gains[4:] == pytest.approx([0.1, 0.25, 0])


def test_an_empty_front_has_a_column_for_each_objective_that_a_failure_has_shown():
    result = pareto(lambda x: [np.nan, x[0], 1], [0.0], max_evals=6)
    assert result.fun.shape == (0, 3) and not result.success
