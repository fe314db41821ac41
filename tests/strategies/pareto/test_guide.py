import numpy as np
import pytest

from front_runs import bowls, record, run_with, scattered
from madssearch.strategies.pareto.guide import Guide, Outlook


def with_front(*places, fun=bowls):
    run = run_with(fun, [x for x in scattered(30) if abs(x[0] - x[1]) > 1])
    record(run, fun, [[t, t] for t in places])
    return run


@pytest.mark.parametrize("outlook", [Outlook(0, 0), Outlook(0.3, 0.5)])
def test_it_fills_the_largest_gap_and_another_while_that_point_is_underway(outlook):
    run = with_front(0, 0.05, 0.1, 0.5, 0.55, 0.6, 0.9, 0.95, 1)
    first = Guide(run, outlook).propose(run.pending)
    assert first == pytest.approx([0.3, 0.3], abs=0.06)
    assert Guide(run, outlook).propose(first[None]) == pytest.approx([0.73, 0.73], abs=0.06)


def test_it_keeps_to_where_points_are_feasible():
    def with_hole(x):
        return bowls(x), [0.19**2 - (x.mean() - 0.3) ** 2]

    run = with_front(0, 0.05, 0.1, 0.3, 0.5, 0.55, 0.6, 0.9, 0.95, 1, fun=with_hole)
    assert Guide(run, Outlook(0, 0)).propose(run.pending) == pytest.approx([0.73, 0.73], abs=0.06)


def test_where_no_gain_is_in_sight_only_an_explorer_goes_on_and_away_from_known_points():
    run = with_front(0, fun=lambda x: [x @ x, 2 * (x @ x)])
    assert Guide(run, Outlook(0, 0)).propose(run.pending) is None
    point = Guide(run, Outlook(1, 1e-9, explores=True)).propose(run.pending)
    assert np.linalg.norm(run.history.x - point, axis=1).min() > 0.1 and np.linalg.norm(point) < 1.5
