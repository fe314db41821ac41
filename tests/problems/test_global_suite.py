import numpy as np
import pytest
from scipy.optimize import minimize

from madssearch_problems import suite

PROBLEMS = {problem.name: problem for problem in suite("global")}
# From the literature, to the digits usually printed. The others are at the origin.
MINIMISERS = {
    "beale": [3, 0.5],
    "branin": [np.pi, 2.275],
    "camel": [0.0898, -0.7126],
    "goldstein-price": [0, -1],
    "hartman3": [0.114614, 0.555649, 0.852547],
    "hartman6": [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573],
    "schoen4": [0.81854, 0.95594, 0.22380, 0.55149],
    "schoen6": [0.72784, 0.68585, 0.06888, 0.71714, 0.20900, 0.37853],
    "schwefel": 420.9687,
    **dict.fromkeys(["colville", "wood", "rosen2", "rosen5"], 1),
    **dict.fromkeys(["shekel5", "shekel7", "shekel10"], 4),
}


def test_the_suite_has_24_problems():
    assert len(PROBLEMS) == 24


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_published_minimiser_gives_one_and_no_sample_is_lower(name):
    problem = PROBLEMS[name]
    start = np.broadcast_to(MINIMISERS.get(name, 0), problem.n).astype(float)
    polished = minimize(lambda x: problem.fun(x)[0], start, bounds=problem.bounds, tol=1e-13)
    assert polished.fun == pytest.approx(1, abs=1e-8)
    assert polished.x == pytest.approx(start, abs=2e-3)
    samples = np.random.default_rng(0).uniform(problem.lower, problem.upper, (200, problem.n))
    assert min(problem.fun(x)[0] for x in samples) > 1


@pytest.mark.parametrize("name", PROBLEMS)
def test_neither_a_start_nor_the_centre_of_the_box_is_a_solution(name):
    problem = PROBLEMS[name]
    starts = [problem.with_seed(seed).x0 for seed in range(5)]
    assert len(np.unique(starts, axis=0)) == 5
    assert all(problem.fun(x)[0] > 1.01 for x in [*starts, (problem.lower + problem.upper) / 2])
