"""The default search on the highest of a few smooth functions."""

import numpy as np
import pytest

import madssearch_problems
from madssearch import AutoSearch, minimize
from madssearch.searches.default.auto import StateMachine
from madssearch.searches.trust_region.options import TrustRegionOptions

# From Lukšan and Vlček, "Test problems for nonsmooth unconstrained and linearly constrained optimization".
MINIMAX = {
    "CB3": (lambda x, y: max(x**4 + y**2, (2 - x) ** 2 + (2 - y) ** 2, 2 * np.exp(y - x)), [2, 2], 2),
    "DEM": (lambda x, y: max(5 * x + y, y - 5 * x, x**2 + y**2 + 4 * y), [1, 1], -3),
    "QL": (lambda x, y: x**2 + y**2 + 10 * max(0, 4 - 4 * x - y, 6 - x - 2 * y), [-1, 5], 7.2),
    "Mifflin 1": (lambda x, y: 20 * max(0, x**2 + y**2 - 1) - x, [0.8, 0.6], -1),
}


@pytest.mark.parametrize("name", MINIMAX)
def test_a_maximum_in_two_variables_is_solved_to_five_digits_within_15_gradients(name):
    fun, start, least = MINIMAX[name]
    target = least + 1e-5 * (fun(*start) - least)
    assert minimize(lambda x: fun(*x), start, max_evals=45, f_target=target).status == 1


def test_constraints_that_come_as_their_maximum_are_taken_apart():
    problem = madssearch_problems.get("hs43")

    def fun(x):
        f, c = problem.fun(x)
        return f, [c.max()]

    assert minimize(fun, problem.x0, max_evals=50, f_target=problem.best_known + 0.01).status == 1


@pytest.mark.parametrize("name", ["hs17", "hs20", "hs100", "spring"])
def test_smooth_outputs_get_no_pieces(name):
    problem = madssearch_problems.get(name)
    options = {**problem.arguments(), "max_evals": 5 * (problem.n + 1)}

    class WithoutPieces(AutoSearch):
        _options = TrustRegionOptions(pieces=False)

    runs = [
        minimize(problem.fun, problem.x0, search=search(), **options)
        for search in (AutoSearch, WithoutPieces)
    ]
    np.testing.assert_array_equal(runs[0].history.x, runs[1].history.x)


@pytest.mark.parametrize("seed", range(2))
def test_noise_is_suspected_before_the_descent_converges_in_it(seed, monkeypatch):
    problem, rough, evaluations = (
        madssearch_problems.get("rosen-suzuki-noisy").with_seed(seed),
        StateMachine.rough,
        [],
    )

    def watched(machine):
        evaluations.append(len(machine._view.history))
        return rough(machine)

    monkeypatch.setattr(StateMachine, "rough", watched)
    minimize(problem.fun, problem.x0, max_evals=60, seed=seed)
    assert evaluations[0] < 35
