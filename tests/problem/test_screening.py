import numpy as np
import pytest

from madssearch import Variable
from madssearch.frontends.named.problem import named_problem, read_variables_and_goal
from madssearch.frontends.options import with_defaults


@pytest.mark.parametrize(
    "limits",
    [
        ["9.9 <= a + b <= 10.1"],
        ["a + b + c <= 3", "a - b >= 2", "c + d >= 1.2"],
        ["a + stock >= 7", "a + c <= 8", "c == d"],
    ],
)
@pytest.mark.filterwarnings("ignore:the start breaks")
def test_points_from_all_over_the_box_come_inside_and_those_inside_stay(limits):
    wide = Variable(1e-3, 1e3, log=True)
    variables = {"a": wide, "b": wide, "c": (0, 1), "d": (0, 1), "stock": Variable(choices=[1, 2, 5])}
    known, goal = read_variables_and_goal(variables, "f", None, limits, None)
    problem = named_problem(known, goal, {}, with_defaults({}))
    drawn = np.random.default_rng(0).uniform(*problem.scaled_bounds, (300, problem.free.size))
    points = problem.at(problem.axes.of(problem.from_scaled(drawn)))
    scaled, inside = problem.to_scaled(points), problem.allows(points)
    moved = problem.move_inside(scaled, np.full(problem.free.size, 1e-6))
    assert inside.mean() < 0.2 and problem.allows(problem.from_scaled(moved)).mean() > 0.95
    assert (moved[inside] == scaled[inside]).all()
