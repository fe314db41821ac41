"""Other people's solvers for several objectives. NOMAD's DMultiMADS is `peers.nomad` with more parameters."""

from typing import Any

import numpy as np

from madssearch.benchmark.accuracy import FEASIBILITY
from madssearch.benchmark.peers import cached
from madssearch.core.arrays import Array
from madssearch_problems import Problem


def nsga2(problem: Problem, max_evals: int, seed: int, *, population: int) -> None:
    """pymoo's NSGA-II with its default operators, from the start and a Latin hypercube. Integers are rounded.

    Its default population of 100 would spend most of a small budget on the first, random generation.
    Of 10, 14, 20 and 30, the first does best on the suite `fronts`.
    """
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.repair import Repair
    from pymoo.optimize import minimize
    from pymoo.problems.functional import FunctionalProblem
    from scipy.stats import qmc

    lower, upper, fun = problem.lower, problem.upper, cached(problem.fun)
    if not np.isfinite(upper - lower).all():
        raise ValueError("this solver needs finite bounds on every variable")

    def rounded(x: Array) -> Array:
        return np.where(problem.integrality, np.round(x), x)

    def violation(x: Array) -> float:
        """NSGA-II ranks infeasible points by their summed violation. A failure is the worst."""
        f, c = fun(x)
        return np.inf if np.isnan(f).any() else float(problem.violations(x, c).sum() - FEASIBILITY)

    def objective(j: int) -> Any:
        return lambda x: np.nan_to_num(np.ravel(fun(x)[0])[j], nan=np.inf)

    objectives = [objective(j) for j in range(problem.objectives)]
    task = FunctionalProblem(problem.n, objectives, constr_ieq=[violation], xl=lower, xu=upper)
    drawn = lower + (upper - lower) * qmc.LatinHypercube(problem.n, rng=seed).random(population - 1)
    repair = type("Rounding", (Repair,), {"_do": lambda self, task, x, **_: rounded(x)})()
    algorithm = NSGA2(pop_size=population, sampling=rounded(np.vstack([problem.x0, drawn])), repair=repair)
    # The harness ends the run. Known points are free, and this only ends a run that has no others.
    minimize(task, algorithm, ("n_eval", 3 * max_evals), seed=seed)
