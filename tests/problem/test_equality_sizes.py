import numpy as np
import pytest

from madssearch.frontends.inputs import make_problem
from madssearch.problem.equality_sizes import EqualitySizes
from madssearch.problem.outputs import Outputs

PROBLEM = make_problem([1, 1], [(0, 4)] * 2, equalities=[0])
SPREAD = np.array([[1, 1], [1.4, 1], [1, 1.4], [1.3, 1.2], [1.2, 1.3], [1.25, 1.2001]])


def fitted(equality, points=SPREAD, problem=PROBLEM):
    sizes = EqualitySizes()
    for x in points:
        problem = sizes.refit(problem, x, Outputs(0.0, np.array([equality(x)]))) or problem
    return problem.equality_tol[0]


@pytest.mark.parametrize("unit", [1e-12, 1e-4, 1e12])
def test_the_tolerance_comes_to_about_a_millionth_of_the_size(unit):
    assert 1e-7 < fitted(lambda x: unit * (x[0] * x[1] - 1.5001)) / unit < 1e-5


@pytest.mark.parametrize(
    ("equality", "points"),
    [
        (lambda x: x[0] * x[1] - 1.5, SPREAD),
        # Points that crowd round a solution, and ones that leave its variable alone.
        (lambda x: x[0] * x[1] - 1, 1 + 1e-7 * SPREAD),
        (lambda x: x[1] - 1 + 1e-9 * x[0], SPREAD[:2]),
        # Rounding errors, a penalty, and a start far up a slope.
        (lambda x: (x[0] / 3 + x[1] / 7) * 21 - 7 * x[0] - 3 * x[1], SPREAD),
        (lambda x: 1e15 if x[0] == 1.4 else x[0] * x[1] - 1.5, SPREAD),
        (lambda x: 1e12 * x[0] * x[1], SPREAD),
    ],
)
def test_it_stays_where_the_values_do_not_show_another_size(equality, points):
    assert fitted(equality, points) == 1e-6


def test_a_tolerance_that_is_given_stays():
    problem = make_problem([1, 1], [(0, 4)] * 2, equalities=[0], equality_tol=1e-6)
    assert fitted(lambda x: 1e-12 * (x[0] - 1.5), problem=problem) == 1e-6
