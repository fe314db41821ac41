import itertools

import numpy as np
import pytest

from bowl_problem import BOX, bowl
from madssearch import Resize, Restart, minimize


def test_a_search_success_skips_the_rest_of_the_step_and_the_poll():
    def halve(state):
        yield state.x / 2
        yield state.x * 2

    result = minimize(lambda x: float(x @ x), [8, 8], bounds=[(-10, 10)] * 2, search=halve, max_evals=4)
    assert result.history.x[:, 0].tolist() == [8, 4, 2, 1]
    assert result.history.source.tolist() == ["start", "halve", "halve", "halve"]


def test_a_generator_sees_the_outcome_of_its_last_point():
    seen = []

    def probe(state):
        worse = yield [4.0, 4.0]
        again = yield [4.0, 4.0]
        seen.append((state.history.f[-1], worse.row, worse.new, again.new, worse.success))

    minimize(bowl, [0, 0], bounds=BOX, search=probe, max_evals=3)
    assert seen == [(13, 1, True, False, False)]


@pytest.mark.parametrize("returned", [[1, 2], [[3, 3], [1, 2]], np.array([[np.nan, 0], [1, 2]])])
def test_a_search_may_return_its_points(returned):
    assert minimize(bowl, [0, 0], bounds=BOX, search=lambda state: returned, max_evals=3).fun == 0


def test_searches_in_a_list_are_tried_in_order():
    def far(state):
        return [-5, -5]

    def near(state):
        return [1, 2]

    result = minimize(bowl, [0, 0], bounds=BOX, search=[far, near], max_evals=4)
    assert result.history.source.tolist() == ["start", "far", "near", "poll"]


def test_an_endless_search_is_cut_off_for_the_poll():
    result = minimize(bowl, [0, 0], search=lambda state: itertools.repeat(state.x), max_evals=4)
    assert result.history.source.tolist() == ["start", "poll", "poll", "poll"]


def test_a_point_of_the_wrong_length_names_the_search():
    def short(state):
        yield [1.0]

    with pytest.raises(ValueError, match=r"'short'.*length 2"):
        minimize(bowl, [0, 0], search=short)


def test_a_restart_leads_to_a_second_basin_and_keeps_the_history():
    def two_wells(x):
        return min((x[0] + 3) ** 2, (x[0] - 3) ** 2 - 1)

    def hop(state):
        if state.converged and not state.memory:
            state.memory["hopped"] = True
            yield Restart([4.9])

    result = minimize(two_wells, [-2.7], bounds=[(-5, 5)], search=hop, xtol=1e-3)
    assert result.x == pytest.approx([3], abs=1e-2) and np.abs(result.history.x + 3).min() < 1e-2


def test_a_search_cannot_shrink_the_frame_far_below_the_last_failed_poll():
    frames = []

    def shrink(state):
        yield Resize(1e-30)
        frames.append(state.frame_size[0])
        if len(frames) < 4:
            yield state.x + 0.01

    minimize(bowl, [0, 0], bounds=BOX, search=shrink, max_evals=5)
    assert frames[:4] == [1e-3] * 4


def test_a_search_may_yield_from_an_array():
    def two_guesses(state):
        yield from np.array([[9.0, 9.0], [0.0, 0.0]])

    result = minimize(lambda x: x @ x, [1, 1], search=two_guesses, max_evals=3)
    assert result.fun == 0 and list(result.history.source[1:]) == ["two_guesses"] * 2
