import numpy as np
import pytest

from madssearch_problems import random_outputs, suite


def test_each_stated_optimum_has_the_best_known_value():
    optima = random_outputs.TUNED_CONSTRAINED | random_outputs.HELD_BACK_CONSTRAINED
    bounded = random_outputs.TUNED_BOUNDED | random_outputs.HELD_BACK_BOUNDED
    optima |= {name: optimum for name, (_, optimum) in bounded.items()}
    for problem, (name, x) in zip(suite("random-high"), optima.items(), strict=True):
        gap = problem.exact(np.array(x, dtype=float))[0] - problem.best_known
        assert abs(gap) < 2e-3 * random_outputs.spreads(name)[0], name


def test_each_call_is_another_draw_of_the_stated_size():
    problem = random_outputs.with_random_outputs("branin", "medium")
    draws = [problem.fun(problem.x0)[0] for _ in range(500)]
    assert np.std(draws) == pytest.approx(0.02 * random_outputs.spreads("branin")[0], rel=0.1)
    assert problem.with_seed(0).fun(problem.x0)[0] == draws[0]
