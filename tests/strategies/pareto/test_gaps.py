from front_runs import bowls, front_with
from madssearch.strategies.pareto.gaps import Gaps, Midpoints

LINE = [[t, t] for t in (0, 0.125, 0.625, 1)]


def test_the_largest_gap_comes_first_and_one_that_was_tried_gives_way():
    gaps = Gaps(front_with(bowls, LINE))
    assert [sorted(gaps.take_largest(least_bounds=2).rows) for _ in range(2)] == [[1, 2], [2, 3]]


def test_a_midpoint_halves_the_largest_gap_unless_its_ends_have_other_labels():
    front = front_with(bowls, LINE)
    assert Midpoints(front).propose(front.view.pending).tolist() == [0.375, 0.375]
    front = front_with(lambda x: [x[0], -x[0]], [[0, 0], [1, 2]], categorical=[1])
    assert Midpoints(front).propose(front.view.pending) is None
