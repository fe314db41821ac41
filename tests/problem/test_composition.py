from dataclasses import replace

import numpy as np
import pytest

from madssearch.problem.composition import Composition
from madssearch.problem.goal import Definition, Goal, Limit, Objective
from madssearch.problem.outputs import Outputs
from madssearch.problem.problem import Problem

X, VALUES = np.array([2.0, 3.0]), {"mass": 5.0, "s": np.array([1.0, -4.0])}
GOAL = Goal(
    (Objective("mass"),),
    (Limit(("s", "a"), weights=(1, -1)), Limit(("use",), (0.5,), (3.0,)), Limit(("a", "b"), weights=(1, 2))),
    definitions=(Definition("use", "abs(s) / b"),),
)
PROBLEM = Problem.unbounded(2, goal=GOAL, names=("a", "b"))
SAMPLE = PROBLEM.evaluate_goal(VALUES, X, Outputs())


def test_formulas_give_the_goals_own_columns():
    composition = Composition.of(PROBLEM, X, SAMPLE)
    use, known = composition.formulas
    assert (use.columns.tolist(), known.columns.tolist()) == ([3, 4, 5, 6], [7])
    assert use.offsets + use.signs * np.array([1 / 3, 4 / 3])[use.entries] == pytest.approx(SAMPLE.c[2:6])
    assert (composition.sizes, composition.variables, known.outputs) == ({"s": 2}, ["a", "b"], [])


def test_means_and_subproblems_have_none():
    assert Composition.of(replace(PROBLEM, noisy=True), X, SAMPLE) is None
    assert Composition.of(PROBLEM, X, Outputs(SAMPLE.f, SAMPLE.c)) is None


def test_a_formula_too_deep_for_recursion_is_modelled_as_a_whole():
    chain = tuple(Definition(f"d{k + 1}", f"d{k} + 1" if k else "mass") for k in range(200))
    problem = replace(PROBLEM, goal=Goal((Objective("d200"),), (), definitions=chain))
    assert Composition.of(problem, X, problem.evaluate_goal(VALUES, X, Outputs())) is None
