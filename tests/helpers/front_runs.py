"""Fronts of given evaluations, for tests of the parts of `strategies/pareto/`."""

import numpy as np

from madssearch.engine.run import Run
from madssearch.engine.settings import Settings
from madssearch.frontends.inputs import make_problem
from madssearch.problem.outputs import read_objectives
from madssearch.records.exchange import Evaluation
from madssearch.searches.default.auto import AutoSearch
from madssearch.strategies.pareto.loop import Pareto


def bowls(x):
    """The best points are the line from 0 to 1 in every variable."""
    return [x @ x, (x - 1) @ (x - 1)]


def record(front, fun, points):
    for x in np.array(points, dtype=float, ndmin=2):
        front.view.run.record(Evaluation(x, read_objectives(fun(x)), "start"))


def front_with(fun, points, bounds=((-2, 2),) * 2, **options):
    problem = make_problem(points[0], bounds, **options)
    front = Run(problem, Settings(searches=[AutoSearch()]), Pareto).strategy.front
    record(front, fun, points)
    return front


def scattered(count, n=2):
    return np.random.default_rng(0).uniform(-2, 2, (count, n))
