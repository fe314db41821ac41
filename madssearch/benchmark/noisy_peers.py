"""Other people's solvers for random outputs. Each returns its estimate of the best point."""

from contextlib import chdir
from tempfile import TemporaryDirectory

import numpy as np

from madssearch.core.arrays import Array
from madssearch_problems import Problem

# CMA-ES's first step, as a share of each variable's range, or of its size where it has none.
_FIRST_STEP = 0.2
# PyBADS asks for the size of the noise, which a user would take from so many repeats of the start.
_REPEATS = 4
# PyBADS cannot model noise much above this, and asks that f be rescaled.
_MOST_NOISE = 100.0


def _refuse_equalities(name: str, problem: Problem) -> None:
    if problem.equalities or problem.constraints is not None:
        raise ValueError(f"{name} is not set up for equalities or linear constraints")


def cma_es(problem: Problem, max_evals: int, seed: int) -> Array:
    """With pycma's augmented Lagrangian. The answer is the distribution's mean, not the best draw."""
    import cma

    _refuse_equalities("cma", problem)
    free = problem.lower < problem.upper
    lower, upper, start = problem.lower[free], problem.upper[free], problem.x0[free]
    steps = np.where(np.isfinite(upper - lower), upper - lower, np.maximum(np.abs(start), 1))
    options = {
        "bounds": [lower.tolist(), upper.tolist()],
        "CMA_stds": steps,
        "integer_variables": np.flatnonzero(problem.integrality[free]).tolist(),
        "seed": seed + 1,
        "verbose": -9,
    }
    strategy = cma.CMAEvolutionStrategy(start, _FIRST_STEP, options)
    # It makes a folder for its logs in the working folder before logging can be turned off.
    with TemporaryDirectory() as folder, chdir(folder):
        lagrangian = cma.constraints_handler.AugmentedLagrangian(start.size)
    lagrangian.logging = 0

    def on_grid(values: Array) -> Array:
        x = problem.x0.copy()
        x[free] = values
        return np.where(problem.integrality, np.round(x), x).clip(problem.lower, problem.upper)

    for _ in range(max_evals // strategy.popsize):
        points = strategy.ask()
        f, c = zip(*(problem.fun(on_grid(x)) for x in points), strict=True)
        worked = [row for row, value in enumerate(f) if np.isfinite(value)]
        values = np.array(f)
        if worked and len(c[worked[0]]):
            good_f, good_c = values[worked], np.array([c[row] for row in worked])
            lagrangian.set_coefficients(good_f, good_c)
            values[worked] += [sum(lagrangian(each)) for each in good_c]
            lagrangian.update(good_f.mean(), good_c.mean(axis=0))
        strategy.tell(points, np.nan_to_num(values, nan=values[worked].max(initial=0) + 1).tolist())
    return on_grid(np.array(strategy.result.xfavorite))


def pybads(problem: Problem, max_evals: int, seed: int) -> Array:
    """BADS of Acerbi and Ma, told that f is noisy and by how much."""
    from pybads import BADS

    _refuse_equalities("pybads", problem)
    lower, upper = problem.lower, problem.upper
    draws = [problem.fun(problem.x0) for _ in range(_REPEATS)]
    if len(draws[0][1]) or problem.integrality.any() or not np.isfinite(upper - lower).all():
        raise ValueError("pybads needs finite bounds, and takes no integers and no constraints on outputs")
    noise = float(np.std([f for f, _ in draws], ddof=1))
    unit = noise if noise > _MOST_NOISE else 1.0
    options = {"max_fun_evals": max_evals - _REPEATS, "random_seed": seed, "display": "off"}
    options |= {"uncertainty_handling": True, "noise_size": noise / unit} if noise else {}
    margin = 0.1 * (upper - lower)
    boxes = lower, upper, lower + margin, upper - margin
    solver = BADS(lambda x: problem.fun(np.ravel(x))[0] / unit, problem.x0, *boxes, options=options)
    return np.ravel(solver.optimize()["x"])
