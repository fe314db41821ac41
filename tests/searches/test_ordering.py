"""Each search's order of the poll, on outputs that its models reproduce."""

import numpy as np
import pytest

from madssearch import AutoSearch, EnsembleSearch, KrigingSearch
from madssearch.searches.ordering import order_by_quadratic
from search_states import cloud, run_from, state_with

seeds = pytest.mark.parametrize("seed", range(3))


def fun(x):
    return (x[0] - 2) ** 2 + 3 * (x[1] - 1) ** 2 + x[0] * x[1], [x[0] + 2 * x[1] - 0.3]


def true_order(points):
    """Feasible points by f, then the others by their violation."""
    return sorted(range(len(points)), key=lambda i: (max(fun(points[i])[1][0], 0), fun(points[i])[0]))


@seeds
@pytest.mark.parametrize(
    "order",
    [order_by_quadratic, AutoSearch().order, EnsembleSearch().order, KrigingSearch().order],
    ids=["default", "auto", "ensemble", "kriging"],
)
def test_the_best_point_comes_first(order, seed):
    state, points = state_with(fun, cloud(seed), bounds=[(-5, 5), (-1, 2)]), cloud(seed + 9, 8)
    assert order(state, points).tolist() == true_order(points)


@seeds
def test_the_default_search_orders_by_its_own_models_which_know_where_runs_fail(seed):
    grid = [[0, 0], *([x, y] for x in (-0.6, -0.2, 0.2, 0.5, 0.9) for y in (-0.8, -0.3, 0.3, 0.8))]
    state = state_with(lambda x: None if x[0] > 0.3 else x[1] ** 2 - x[0], grid, seed=seed)
    search, points = AutoSearch(), np.array([[1.0, 0], [-0.5, 0], [0.1, 0]])
    next(move for move in search(state) if isinstance(move, np.ndarray))
    assert search.order(state, points).tolist() == [2, 1, 0]
    assert order_by_quadratic(state, points).tolist() == [0, 2, 1]


def test_far_points_do_not_bend_the_order():
    far, points = 4 + cloud(1, 20, reach=0.5), cloud(9, 8)
    state = state_with(lambda x: fun(x) if x[0] < 3 else (50 * x[0], [1.0]), [*cloud(0), *far])
    assert order_by_quadratic(state, points).tolist() == true_order(points)


def test_the_published_search_keeps_nomads_order():
    order = EnsembleSearch(as_published=True).order(state_with(fun, cloud(0)), cloud(9, 8))
    assert order.tolist() == list(range(8))


@seeds
def test_an_ordered_poll_gains_with_its_first_point_on_a_slope(seed):
    history = run_from(lambda x: x @ [1, 2], cloud(seed), "none", max_evals=1, seed=seed).history
    assert history.source[-1] == "poll" and history.f.argmin() == len(history) - 1
