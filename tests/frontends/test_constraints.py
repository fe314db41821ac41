import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from bowl_problem import BEST, bowl
from madssearch import minimize


def test_a_constraint_beside_the_function_is_called_once_a_point(counted):
    fun, total = counted(bowl), counted(np.sum)
    result = minimize(fun, [0, 0], constraints=NonlinearConstraint(total, -10, 2), max_evals=40)
    np.testing.assert_array_equal(fun.points, total.points)
    assert result.nfev == len(fun.points) and result.x == pytest.approx(BEST, abs=1e-3)


def test_earlier_evaluations_get_the_constraints_given_beside_the_function():
    limit = NonlinearConstraint(np.sum, -np.inf, 2)
    result = minimize(bowl, [0, 0], constraints=limit, initial=[([1, 2], 0.0)], max_evals=20)
    assert result.history.c[0] == [1] and result.x == pytest.approx(BEST, abs=1e-2)


@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([[1, 1]], ub=2),
        LinearConstraint([[1, 1]], 2, 2),
        NonlinearConstraint(np.sum, 2, 2),
        {"type": "ineq", "fun": lambda x, limit: limit - x.sum(), "args": (2,)},
        [{"type": "eq", "fun": lambda x: x.sum() - 2}],
    ],
)
@pytest.mark.filterwarnings("ignore:x0")
def test_scipy_constraints_keep_scipys_signs(constraint):
    result = minimize(bowl, [0, 0], constraints=constraint, max_evals=60)
    assert result.success and result.x == pytest.approx([0.5, 1.5], abs=1e-3)
