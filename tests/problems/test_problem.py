from dataclasses import FrozenInstanceError

import numpy as np
import pytest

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
