"""Runs with several objectives that hold given evaluations, for tests of the parts of `front/`."""

import numpy as np

from madssearch.engine.settings import Settings
from madssearch.frontends.inputs import make_problem
from madssearch.problem.outputs import read_objectives
from madssearch.records.exchange import Evaluation
from madssearch.searches.default.auto import AutoSearch
from madssearch.strategies.pareto.run import FrontRun


def bowls(x):
    """The best points are the line from 0 to 1 in every variable."""
    return [x @ x, (x - 1) @ (x - 1)]


def record(run, fun, points):
    for x in np.array(points, dtype=float, ndmin=2):
        run.record(Evaluation(x, read_objectives(fun(x)), "start"))


def run_with(fun, points, bounds=((-2, 2),) * 2, **options):
    problem = make_problem(points[0], bounds, **options)
    run = FrontRun(problem, Settings(searches=[AutoSearch()], several_objectives=True))
    record(run, fun, points)
    return run


def scattered(count, n=2):
    return np.random.default_rng(0).uniform(-2, 2, (count, n))
