from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from madssearch_problems import Problem, get


def test_a_problem_cannot_be_changed():
    with pytest.raises(FrozenInstanceError):
        get("hs19").best_known = 0
    with pytest.raises(ValueError, match="read-only"):
        get("hs19").x0[0] = 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": [np.nan]}, "finite"),
        ({"bounds": [(0, 1), (0, 1)]}, "bounds has 2"),
        ({"bounds": [(1, None)]}, "outside the bounds"),
        ({"integrality": [True]}, "fractional"),
        ({"best_known": np.nan}, "best_known"),
        ({"fun": 3}, "callable"),
    ],
)
def test_a_bad_problem_is_refused_with_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        Problem(**{"name": "mine", "fun": sum, "x0": [0.5], **arguments})


def test_an_equality_is_violated_on_both_sides():
    rows = LinearConstraint([[1, 1], [1, 0], [0, 1]], [1, -np.inf, 0], [1, 0, np.inf])
    problem = Problem("mine", sum, [0, 0], equalities=[1], constraints=rows)
    assert problem.violations(np.array([0.25, 0.25]), [-1, -2, 3]).tolist() == [0, 2, 3, 0.5, 0.25, 0]
    assert problem.with_seed(1).arguments()["equalities"] == (1,)
    assert "equalities" not in Problem("mine", sum, [0, 0]).arguments()
