"""`pareto` on fronts that are known in closed form, and on awkward problems."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from front_runs import bowls
from madssearch import pareto
from madssearch_problems import Front

T = np.linspace(0, 1, 501)
PARABOLA = np.column_stack([T**2, (1 - T) ** 2])
ARC = -np.column_stack([np.cos(T * np.pi / 2), np.sin(T * np.pi / 2)])


def run(fun=bowls, x0=(-1, 1.5), max_evals=45, **options):
    return pareto(fun, x0, max_evals=max_evals, **{"bounds": [(-2, 2)] * len(x0)} | options)


def share(result, front):
    return Front.of(front).share(result.fun)


def test_a_short_run_has_both_ends_and_a_longer_one_no_wide_gap():
    result = run(max_evals=60)
    assert (result.history.objectives[:25].min(axis=0) < 0.02).all()
    assert share(result, 2 * PARABOLA) > 0.98 and np.diff(result.x.mean(axis=1)).max() < 0.15
    assert result.x[result.knee] == pytest.approx([0.5, 0.5], abs=0.05)


def test_the_units_of_the_objectives_change_nothing():
    scaled = run(lambda x: np.multiply(bowls(x), [2.0**-600, 2.0**50]), max_evals=25)
    assert np.array_equal(scaled.history.x, run(max_evals=25).history.x)


def test_a_concave_front_on_a_constraint_from_an_infeasible_start():
    result = run(lambda x: (x, [1 - x @ x]), [0.1, 0.1], bounds=[(0, 2)] * 2)
    assert share(result, -ARC) > 0.93


def test_a_front_in_four_pieces_with_a_basin_each():
    def ripples(x):
        height = 1 + 10 * x[1]
        return [x[0], height - x[0] ** 2 / height - x[0] * np.sin(8 * np.pi * x[0])]

    result = run(ripples, [0.1, 0.5], 100, bounds=[(0, 1)] * 2)
    assert set(np.floor(4 * result.x[:, 0])) == {0, 1, 2, 3}


@pytest.mark.parametrize(("count", "least"), [(3, 0.9), (4, 0.85)])
def test_the_distances_to_three_or_four_points(count, least):
    def distances(x):
        return ((x[..., None, :] - np.array([[0, 0], [1, 0], [0, 1], [1, 1]])[:count]) ** 2).sum(axis=-1)

    square = np.stack(np.meshgrid(T[::20], T[::20]), axis=-1).reshape(-1, 2)
    assert share(run(distances), distances(square)) > least


def test_an_equality_is_met_along_the_front():
    result = run(lambda x: (-x, [x @ x - 1]), [0.2, 0.3], 100, bounds=[(0, 2)] * 2, equalities=[0])
    assert np.abs(result.constr).max() <= 1e-6 and share(result, ARC) > 0.7


def test_no_evaluation_breaks_a_linear_constraint():
    rows = LinearConstraint([[1, 1, 0], [0, 1, 1]], [1, -np.inf], [1, 1])
    result = run(lambda x: x[:2] ** 2 + x[2] ** 2, [0.5, 0.5, 0.3], constraints=rows)
    x = result.history.x
    assert np.allclose(x[:, 0] + x[:, 1], 1) and (x[:, 1] + x[:, 2]).max() <= 1 + 1e-12
    assert share(result, PARABOLA) > 0.95


def test_a_front_across_labels_whose_best_points_differ():
    def fun(x):
        label = int(x[2])
        offset, slope, best = [(1.2, 0.5, 0.1), (1.5, 1, 0.5), (2, 2, 0.9)][label]
        return np.array([x[0], offset - slope * x[0]]) + 3 * (x[1] - best) ** 2 + (label == 1)

    result = run(fun, [0.5, 0.5, 1], 60, bounds=[(0, 1), (0, 1), (0, 2)], categorical=[2])
    assert set(result.x[:, 2]) == {0, 2}
    assert share(result, [fun([t, *rest]) for t in T for rest in [(0.1, 0), (0.9, 2)]]) > 0.93


def test_a_small_grid_is_used_up_and_gives_its_whole_front():
    result = run(x0=[2, 2], bounds=[(-1, 2)] * 2, integrality=[True, True])
    assert result.nfev == 16 and "No point is left" in result.message
    assert sorted(result.x.tolist()) == [[0, 0], [0, 1], [1, 0], [1, 1]]


def test_failures_by_chance_and_at_the_start():
    result = run(lambda x: None if x[0] < -0.5 or np.sin(1e5 * x.sum()) > 0.6 else bowls(x), max_evals=60)
    assert result.history.failed.sum() > 10 and share(result, 2 * PARABOLA) > 0.8


def test_without_bounds_the_front_may_be_far_larger_than_the_start():
    assert share(run(lambda x: bowls(x / 1000), [0, 0], 75, bounds=None), 2 * PARABOLA) > 0.95


def test_with_no_feasible_point_the_front_is_empty_and_the_message_names_the_nearest():
    result = run(lambda x: (bowls(x), [x @ x + 1]), max_evals=20)
    assert not result.success and result.x.shape == (0, 2) and result.knee is None
    assert f"history.x[{result.history.maxcv.argmin()}] is the least infeasible" in result.message
    assert result.maxcv == pytest.approx(1, abs=0.01)


def test_a_function_that_always_fails_is_given_up():
    result = run(lambda x: None)
    assert not result.success and not len(result.x) and result.nfev < 20


@pytest.mark.parametrize("second", [lambda f: 2 * f + 1, lambda f: 5.0], ids=["agrees", "constant"])
def test_objectives_that_do_not_conflict_have_one_best_point(second):
    result = run(lambda x: [f := (x - 0.3) @ (x - 0.3), second(f)], max_evals=30)
    assert result.x == pytest.approx(np.full((1, 2), 0.3), abs=1e-3)


def test_objectives_that_are_all_constant_tie_everywhere():
    assert len(run(lambda x: [0.0, 2.0], max_evals=15).x) == 15


def test_a_callback_and_ctrl_c_leave_the_front_so_far(nomad_children):
    def stop(result):
        if result.nfev == 20:
            raise StopIteration

    def interrupted(x):
        if len(calls) == 20:
            raise KeyboardInterrupt
        calls.append(x)
        return bowls(x)

    calls, stopped = [], run(callback=stop, search=None)
    with pytest.raises(KeyboardInterrupt) as caught:
        run(interrupted, search=None)
    assert np.array_equal(caught.value.result.x, stopped.x) and share(stopped, 2 * PARABOLA) > 0.85
    assert "poll" in stopped.history.source and not nomad_children()


def test_a_time_limit_ends_the_run():
    result = run(max_evals=None, max_time=1e-9)
    assert result.nfev == len(result.x) == 1 and "time limit" in result.message


@pytest.mark.parametrize("batch_size", [1, 4])
def test_a_journal_resumes_exactly_also_with_a_larger_budget(tmp_path, counted, batch_size):
    fun, options = counted(lambda x: (bowls(x), [x[0] - 0.8])), {"batch_size": batch_size}
    run(fun, max_evals=18, journal=tmp_path / "run.csv", **options)
    resumed = run(fun, max_evals=30, journal=tmp_path / "run.csv", **options)
    assert len(fun.points) == 30
    assert np.array_equal(resumed.history.x, run(fun, max_evals=30, **options).history.x)


def test_every_batch_is_full_and_spreads_over_the_front():
    barrier = threading.Barrier(5, timeout=60)

    def together(x):
        barrier.wait()
        return bowls(x)

    with ThreadPoolExecutor(5) as threads:
        result = run(together, workers=threads, max_evals=50)
    assert share(result, 2 * PARABOLA) > 0.97
    assert np.ptp(result.history.x.mean(axis=1).reshape(10, 5), axis=1).min() > 0.2


def test_an_asynchronous_run_goes_on_past_a_slow_point_and_pays_for_none_twice(tmp_path, counted):
    released = threading.Event()

    def slow_once(x):
        if next(numbers) == 10:
            assert released.wait(60)
        if len(fun.points) >= 30:
            released.set()
        return bowls(x)

    fun, numbers = counted(slow_once), iter(range(99))
    with ThreadPoolExecutor(3) as threads:
        options = {"workers": threads, "asynchronous": True, "journal": tmp_path / "run.csv"}
        run(fun, max_evals=30, **options)
        result = run(fun, max_evals=45, **options)
    assert len(fun.points) == len(np.unique(result.history.x, axis=0)) == 45
    assert share(result, 2 * PARABOLA) > 0.95
