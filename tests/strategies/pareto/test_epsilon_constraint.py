from contextlib import closing

import numpy as np
import pytest

from front_runs import bowls, front_with, record
from madssearch.strategies.pareto.epsilon_constraint import SubproblemProposer, ends, gaps


def follow(front, aims, count):
    with closing(SubproblemProposer(front, aims(front))) as turns:
        for _ in range(count):
            if (point := turns.propose(front.view.pending)) is not None:
                record(front, bowls, point)


def test_turns_on_the_ends_minimise_each_objective():
    front = front_with(bowls, [[-1, 1.5]])
    follow(front, ends, 25)
    assert front.history.objectives.min(axis=0) == pytest.approx([0, 0], abs=1e-4)


def test_a_turn_on_a_gap_reaches_the_front_at_the_middle_of_one_objective():
    front = front_with(bowls, [[0, 0], [1, 1], [-1, 0], [0, -1], [2, 1], [1, 2], [-1, -1]])
    follow(front, gaps, 5)
    assert np.abs(np.sort(front.bounds.front) - [2 * (1 - 0.5**0.5) ** 2, 1]).max(axis=1).min() < 0.01


def test_while_a_point_is_underway_another_turn_takes_the_other_end():
    front = front_with(bowls, [[0.4, 0.4], [0.6, 0.6], [0.3, 0.9], [0.9, 0.3]])
    with closing(SubproblemProposer(front, ends(front))) as turns:
        first = turns.propose(front.view.pending)
        assert first.mean() < 0.4 < 0.6 < turns.propose(first[None]).mean()
