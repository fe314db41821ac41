from dataclasses import replace

import numpy as np
import pytest

from madssearch import Variable
from madssearch.frontends.named.problem import named_problem, read_variables_and_goal
from madssearch.frontends.named.variables import Axis
from madssearch.frontends.options import with_defaults
from madssearch.records.journal.header import header_lines, problem_of, read_line


def test_a_problem_comes_back_in_the_coordinates_of_its_run():
    given = {
        "a": (0, 4),
        "b": Variable(0.25, 5, step=0.5),
        "c": Variable(1e-3, 10, log=True),
        "d": Variable(choices=[2, 5, 10]),
        "e": ["tin", "zinc"],
    }
    variables, goal = read_variables_and_goal(
        given, "f", None, ["a + 2 * b == 4", "a - b <= 1", "g == 2"], 1e-4
    )
    variables["far"] = Axis("far", Variable(None, None), 1000)
    options = with_defaults({"noisy": True, "confidence": 0.9})
    problem = named_problem(variables, goal, {"a": 1.5, "b": 1.25, "far": 3000}, options)
    problem = replace(problem, title="a | b", units={"a": "m/s²"})
    read = problem_of([read_line(line) for line in header_lines(problem)])
    for name in ("goal", "names", "coordinates", "categorical", "noisy", "confidence", "title", "units"):
        assert getattr(read, name) == getattr(problem, name), name
    for name in ("starts", "lower", "upper", "granularity", "linear_matrix", "linear_limit"):
        assert getattr(read, name) == pytest.approx(getattr(problem, name), rel=1e-14), name
    np.testing.assert_equal(vars(read.linear_equalities), vars(problem.linear_equalities))
    assert read.functions["linear:1"].measure(problem.starts[0]) == problem.functions["linear:1"].measure(
        problem.starts[0]
    )
