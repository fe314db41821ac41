from contextlib import closing

import numpy as np
import pytest

from front_runs import bowls, record, run_with
from madssearch.strategies.pareto.turn import Turns, ends, gaps


def follow(run, aims, count):
    with closing(Turns(run, aims(run))) as turns:
        for _ in range(count):
            if (point := turns.propose(run.pending)) is not None:
                record(run, bowls, point)


def test_turns_on_the_ends_minimise_each_objective():
    run = run_with(bowls, [[-1, 1.5]])
    follow(run, ends, 25)
    assert run.history.objectives.min(axis=0) == pytest.approx([0, 0], abs=1e-4)


def test_a_turn_on_a_gap_reaches_the_front_at_the_middle_of_one_objective():
    run = run_with(bowls, [[0, 0], [1, 1], [-1, 0], [0, -1], [2, 1], [1, 2], [-1, -1]])
    follow(run, gaps, 5)
    assert np.abs(np.sort(run.zones.front) - [2 * (1 - 0.5**0.5) ** 2, 1]).max(axis=1).min() < 0.01


def test_while_a_point_is_underway_another_turn_takes_the_other_end():
    run = run_with(bowls, [[0.4, 0.4], [0.6, 0.6], [0.3, 0.9], [0.9, 0.3]])
    with closing(Turns(run, ends(run))) as turns:
        first = turns.propose(run.pending)
        assert first.mean() < 0.4 < 0.6 < turns.propose(first[None]).mean()
