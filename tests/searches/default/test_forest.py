"""The forests, and the part of the default search that gets round failures and pass/fail constraints."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from madssearch import AutoSearch, minimize
from madssearch.searches.default import auto
from madssearch.searches.default.forest import forest_search

CUBE = [(0, 1)] * 6
START = [0.2, 0.3, 0.3, 0.3, 0.5, 0.5]


class WithoutForests(AutoSearch):
    _options = replace(AutoSearch._options, forests=False)


def gated(x):
    """A flag bars x0 > 0.4 unless x1 and x2, which f does not need, are high. Most of the cube fails."""
    if np.abs(x[3:] - START[3:]).max() > 0.15:
        return None
    return -x[0], [float(x[0] > 0.4 and min(x[1], x[2]) < 0.6)]


def test_the_forest_search_finds_the_way_round_a_flag():
    options = {"bounds": CUBE, "unrelaxable": [0], "max_evals": 450, "f_target": -0.99}
    # The way is found by random samples, so a run may need more than this budget.
    solved = (seed for seed in range(5) if minimize(gated, START, seed=seed, **options).status == 1)
    assert len(list(islice(solved, 2))) == 2
    assert minimize(gated, START, search=WithoutForests(), **options).fun > -0.5


def test_a_descent_that_is_stuck_at_a_flag_gives_way_to_the_forest_search(monkeypatch):
    turns = []
    monkeypatch.setattr(
        auto, "forest_search", lambda *arguments: turns.append(arguments) or forest_search(*arguments)
    )
    # Left alone, this descent goes on for over 350 evaluations.
    minimize(gated, START, bounds=CUBE, batch_size=4, max_evals=200)
    assert turns


def test_the_forest_search_keeps_to_grids_and_linear_constraints_and_repeats_itself():
    options = {
        "bounds": CUBE,
        "granularity": [0, 0.1, 0.1, 0, 0, 0],
        "constraints": LinearConstraint([0, 0, 0, 1, 1, 0], ub=0.85),
        "batch_size": 4,
        "max_evals": 700,
        "f_target": -0.99,
    }
    first, second = (minimize(gated, START, **options) for _ in range(2))
    x = first.history.x
    assert first.status == 1 and np.array_equal(x, second.history.x)
    assert (x[:, 3] + x[:, 4] <= 0.85).all() and np.allclose(x[:, 1:3], x[:, 1:3].round(1), atol=1e-12)


@pytest.mark.parametrize("f", [lambda x: 1.0, lambda x: x.sum()], ids=["flat", "sloped"])
def test_a_small_grid_with_failures_is_used_up_and_the_run_ends(f):
    def fun(x):
        return None if (x[0] + 2 * x[1]) % 3 == 1 else f(x)

    result = minimize(fun, [3, 3], bounds=[(0, 4)] * 2, integrality=True, max_evals=200)
    assert result.nfev <= 25 and result.fun == f(np.zeros(2))
