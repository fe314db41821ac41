from dataclasses import replace

import numpy as np
import pytest

from madssearch.engine.result import Status
from madssearch.engine.run import CHECK, Run, Stop
from madssearch.engine.settings import Settings
from madssearch.engine.view import SubView
from madssearch.frontends.inputs import make_problem
from madssearch.problem.labels import holding_labels
from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Evaluation, Request
from madssearch.strategies.mads.loop import Mads


def run_with(*points, **options):
    """The second variable is a label."""
    run = Run(make_problem([0, 0], [(0, 9), (0, 2)], categorical=[1]), Settings(**options), Mads)
    record(run, *points)
    return run


def record(run, *points, source="poll"):
    for x in np.array(points, dtype=float):
        run.record(Evaluation(x, Outputs(x[0]), source))


def with_label(view, label, rows, **options):
    problem = holding_labels(view.problem, np.array([0.0, label]))
    return SubView(view, problem, view.settings, np.array(rows), **options)


def test_a_request_leaves_out_known_running_repeated_and_forbidden_points():
    run = run_with([1, 0])
    run.running = [np.array([2.0, 0])]
    points = np.array([[1, 0], [2, 0], [3, 0], [3, 0], [10, 0], [4, 0]], dtype=float)
    assert next(run.view.evaluate(points, "poll")).points.tolist() == [[3, 0], [4, 0]]


def test_the_budget_cuts_a_request_short_and_then_stops_the_strategy():
    run, points = run_with([1, 0], max_evals=2), np.array([[2.0, 0], [3, 0]])
    assert len(next(run.view.evaluate(points, "poll")).points) == 1
    record(run, [2, 0])
    with pytest.raises(Stop) as stop:
        next(run.view.evaluate(points, "poll"))
    assert stop.value.status == Status.MAX_EVALS


def test_the_archive_keeps_a_check_that_the_view_does_not_show():
    run = run_with([1, 0])
    record(run, [1, 0], source=CHECK)
    assert (len(run.archive), len(run.view.history), run.nfev) == (2, 1, 2)


def test_a_subview_takes_in_new_rows_with_its_labels_and_old_ones_that_it_asks_for():
    run = run_with([1, 1], [2, 1], [3, 0])
    view = with_label(run.view, 1, [0], read=lambda row: Outputs(-run.view.history.f[row]))
    record(run, [4, 1], [5, 2])
    assert not list(view.pass_on(Request(np.array([[2.0, 1]]), "poll")))
    assert view.rows == [0, 3, 1] and view.history.f.tolist() == [-1, -4, -2] and run.nfev == 5


def test_a_subview_shares_the_budget_and_its_own_running_points_unless_it_is_isolated():
    run = run_with([1, 1], max_evals=10)
    run.running = [np.array([2.0, 1]), np.array([2.0, 0])]
    shared, isolated = with_label(run.view, 1, [0]), with_label(run.view, 1, [0], isolated=True)
    for view in (shared, isolated):
        view.catch_up(np.empty((0, 2)))
    assert (shared.evals_left, shared.pending.tolist()) == (7, [[2, 1]])
    assert (isolated.evals_left, len(isolated.pending)) == (np.inf, 0)


def test_only_the_iterations_of_the_whole_run_reach_the_callback():
    run, calls = run_with([1, 1]), []
    run.after_iteration = calls.append
    inner = SubView(run.view, run.problem, replace(run.settings, seed=1), np.array([0]))
    for view in (inner, inner, run.view):
        view.end_iteration()
    assert (calls, inner.nit, run.view.nit) == ([run], 2, 1)
