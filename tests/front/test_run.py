import pytest

from front_runs import run_with


def test_a_gain_is_the_fall_of_the_violation_and_then_the_added_hypervolume():
    points = [[0, 0, 2], [0, 0, 1.5], [0, 0, 1.8], [0, 2, 0], [2, 0, 0], [1, 1, 0], [2, 2, 0]]
    run = run_with(lambda x: (x[:2], x[2:]), points, bounds=[(0, 2)] * 3)
    assert run.gains[1:3] == [0.25, 0] and run.gains[4:] == pytest.approx([0.1, 0.25, 0])
