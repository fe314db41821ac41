import pickle

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from madssearch import minimize, solve
from madssearch.analysis.result import answer_of
from madssearch.records.history import outputs_at


def sides(result):
    other, tolerance = answer_of(result).problem.equality_sides(outputs_at(result.history, 0))
    return other.tolist(), tolerance.tolist()


def test_the_sides_of_equalities_and_bands_are_known_from_one_evaluation():
    band = NonlinearConstraint(lambda x: [x[0], x[1], x[0] * x[1]], [1, -np.inf, 0], [1, 4, 5])
    result = minimize(
        lambda x: (0, [x[0], x[1]]), [1, 2], constraints=band, equalities=[1], equality_tol=0.25, max_evals=1
    )
    # Two entries of fun, two lower ends and three upper ones. The equality's lower side is last.
    assert sides(result) == (
        [-1, 7, 4, 6, 2, -1, 3, 1],
        [np.inf, 0.25, 0.25, np.inf, 0.25, np.inf, np.inf, 0.25],
    )
    assert result.history.inequalities[0, [1, 2]] + result.history.inequalities[0, [7, 4]] == pytest.approx(
        -0.5
    )


def test_an_equality_on_an_array_has_two_sides_for_each_entry():
    result = solve(
        lambda a: {"f": a, "v": [a, 2 * a]},
        {"a": (0, 1)},
        minimize="f",
        subject_to=["f <= 1", "v == 1"],
        max_evals=1,
    )
    assert sides(result) == ([-1, 3, 4, 1, 2], [np.inf, *[1e-6] * 4])


def test_a_result_pickles_though_a_constraint_is_a_lambda():
    result = minimize(lambda x: x @ x, [1.0], constraints={"type": "ineq", "fun": lambda x: x}, max_evals=3)
    assert pickle.loads(pickle.dumps(result)).fun == result.fun
