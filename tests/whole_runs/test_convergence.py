"""What the status "converged" rests on, checked from the history alone."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from madssearch import Resize, Restart, minimize

BOX = [(-5, 5)] * 2


def bowl(x):
    return float(((x - 0.3337) ** 2).sum())


def assert_polled_in_full(result, xtol):
    """A basis of steps shorter than xtol was tried from x, forwards and backwards."""
    steps = (result.history.x[result.history.source == "poll"] - result.x) / xtol
    steps = steps[np.abs(steps).max(axis=1) < 1]
    opposed = np.abs(steps[:, None] + steps).max(axis=2) < 1e-3 * np.abs(steps).max(axis=1)
    assert result.status == 0 and opposed.any()
    assert np.linalg.matrix_rank(steps[opposed.any(axis=0)]) == result.x.size


@pytest.mark.parametrize("search", ["none", "auto"])
def test_the_last_poll_is_made_below_xtol_and_not_just_above_it(search):
    assert_polled_in_full(minimize(bowl, [3, -2], bounds=BOX, search=search, xtol=0.03), 0.03)


def test_a_search_that_shrinks_the_frame_does_not_spare_the_last_poll():
    def shrink(state):
        yield Resize(0.01)

    assert_polled_in_full(minimize(bowl, [0.3337] * 2, bounds=BOX, search=shrink, xtol=0.007), 0.007)


def test_gains_of_the_infeasible_centre_do_not_cut_the_last_poll_short():
    def ledge(x):
        """Far to the left of the feasible start, f and c fall together without end."""
        return (bowl(x), [-1.0]) if x[0] > -50 else (x[0], [1 - 1 / x[0]])

    options = {"search": "none", "order_poll": False, "xtol": 3, "max_evals": 60}
    result = minimize(ledge, [0.3337] * 2, initial=[([-100, 0], ledge([-100, 0]))], **options)
    assert_polled_in_full(result, 3)
    assert result.nit <= 2


def test_a_gain_too_small_for_nomad_is_polled_around_too():
    def nearly_flat(x):
        return 1 + 1e-14 * bowl(x)

    assert_polled_in_full(minimize(nearly_flat, [3, -2], bounds=BOX, search="none", xtol=0.7), 0.7)


def test_the_answer_is_polled_although_a_restart_left_it():
    def two_wells(x):
        return min(bowl(x), 5 + bowl(x + 4))

    def leave(state):
        if not state.memory:
            state.memory["left"] = True
            yield Restart([-4, -4], 0.1)

    result = minimize(two_wells, [1, 1], bounds=BOX, search=leave, xtol=0.003)
    assert_polled_in_full(result, 0.003)
    assert result.fun < 1e-4


def test_a_better_point_that_ends_late_is_polled():
    def two_wells(x):
        if np.allclose(x, 4):
            time.sleep(0.2)
        return min(bowl(x), bowl(x - 3.5) - 1)

    def leap(state):
        if state.converged and not state.memory:
            state.memory["leapt"] = True
            yield [4, 4]

    with ThreadPoolExecutor(2) as pool:
        options = {"workers": pool, "asynchronous": True, "xtol": 0.003}
        result = minimize(two_wells, [0, 0], bounds=BOX, search=leap, **options)
    assert_polled_in_full(result, 0.003)
    assert result.fun < -0.999


def test_on_a_grid_only_polls_at_the_smallest_frame_count_as_empty():
    """The earlier evaluations hold every point nearby, so the wider polls find nothing new either."""
    frames = []

    def watch(state):
        if not state.converged:
            frames.append(state.frame_size.max())

    initial = [(x, float(np.hypot(*x))) for x in itertools.product(range(-6, 7), repeat=2)]
    options = {"bounds": [(-100, 100)] * 2, "integrality": True, "initial": initial, "search": watch}
    result = minimize(lambda x: float(np.hypot(*x)), [0, 0], **options)
    assert result.status == 0 and frames.count(1) == 3


def test_a_run_that_ends_for_want_of_new_points_has_not_converged(monkeypatch):
    monkeypatch.setattr("madssearch.strategies.mads.loop._MOST_IDLE_ITERATIONS", 1)
    options = {"bounds": [(0, 1)], "integrality": True, "initial": [([1], 2.0)], "search": "none"}
    assert minimize(lambda x: x[0] + 1, [0], **options).status == 4
