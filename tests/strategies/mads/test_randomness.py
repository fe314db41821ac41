import warnings

import numpy as np
import pytest

from madssearch import minimize
from madssearch_problems.disturbances import _generator

BOX = {"x0": [2.0, -1.0], "bounds": [(-4, 4)] * 2, "max_evals": 120}


def bowl(x):
    return (x[0] - 1) ** 2 + 3 * (x[1] - 0.3 * x[0]) ** 2 + 1


def checks(result):
    return np.count_nonzero(result.history.source == "check")


@pytest.mark.parametrize("search", ["auto", "none"])
@pytest.mark.parametrize(
    "draw",
    [
        lambda x, rng: bowl(x) + rng.normal(0, 0.1),
        lambda x, rng: (bowl(x), [x[0] - 0.5 + rng.normal(0, 0.1)]),
        lambda x, rng: rng.poisson(200 * bowl(x)),
    ],
)
def test_random_outputs_are_noticed_and_the_option_is_named(draw, search):
    # The poll alone takes from 100 to 200 evaluations to make close pairs at a random limit.
    rng, budget = np.random.default_rng(1), {"auto": 120, "none": 300}[search]
    with pytest.warns(UserWarning, match="noisy=True"):
        result = minimize(lambda x: draw(x, rng), **BOX | {"max_evals": budget}, search=search)
    assert "noisy=True" in result.message and len(result.history) == result.nfev <= budget


@pytest.mark.parametrize(
    ("fun", "most_checks", "most_repeats"),
    [
        (bowl, 0, 0),
        (lambda x: np.abs(x - 0.3).max(), 0, 0),
        (lambda x: round(bowl(x), 2), 1, 0),
        (lambda x: bowl(x) + 0.05 * np.sin(1e5 * x).sum(), 2, 0),
        # Only a repeat tells this from randomness.
        (lambda x: bowl(x) + _generator(x, 0).normal(0, 0.1), 2, 1),
    ],
)
def test_deterministic_outputs_raise_no_warning_and_cost_next_to_nothing(fun, most_checks, most_repeats):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = minimize(fun, **BOX)
    assert checks(result) <= most_checks and "noisy" not in result.message
    assert result.nfev - len(np.unique(result.history.x, axis=0)) <= most_repeats


def test_a_resumed_run_warns_again_and_pays_for_nothing(tmp_path, counted):
    rng = np.random.default_rng(2)
    fun, results = counted(lambda x: bowl(x) + rng.normal(0, 0.1)), []
    for _ in range(2):
        with pytest.warns(UserWarning, match="noisy=True"):
            results.append(minimize(fun, **BOX, search="none", journal=tmp_path / "run.csv"))
    assert len(fun.points) == 120 and checks(results[1]) == 2
    np.testing.assert_array_equal(results[0].history.f, results[1].history.f)
