"""Other people's solvers for problems whose residuals they may see, set up as a competent user would."""

import logging
from collections.abc import Callable

import numpy as np
from scipy import optimize

from madssearch.benchmark.peers import cached
from madssearch.core.arrays import Array
from madssearch_problems import Problem

# A failure's residuals are this many times the length of the first ones: poor, and yet finite.
_FAILURE = 10.0


def _residuals(problem: Problem) -> Callable[[Array], Array]:
    """Neither solver takes NaN in its models. No point is paid for twice."""
    assert problem.residuals is not None
    residuals = cached(problem.residuals)
    first = residuals(problem.x0)
    poor = np.full(first.size, _FAILURE * np.sqrt(np.mean(first**2)))
    return lambda x: values if np.isfinite(values := residuals(x)).all() else poor


def _sizes(problem: Problem) -> Array:
    return np.where(problem.x0 == 0, 1.0, np.abs(problem.x0))


def scipy_least_squares(
    problem: Problem, max_evals: int, seed: int, *, method: str, diff_step: float | None = None
) -> None:
    """With forward differences, in variables that start at ±1 or 0, and scaled by the Jacobian's columns.

    SciPy's differences are at least 1.5e-8 long, which is too long for a variable of 1e-9 in its own units.
    """
    residuals, sizes = _residuals(problem), _sizes(problem)
    # The harness ends the run, so the tolerances are ones that do not stop it early.
    optimize.least_squares(
        lambda z: residuals(z * sizes),
        problem.x0 / sizes,
        bounds=(problem.lower / sizes, problem.upper / sizes),
        method=method,
        x_scale="jac",
        diff_step=diff_step,
        max_nfev=10 * max_evals,
        **dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15),
    )


def dfols(problem: Problem, max_evals: int, seed: int, *, scaled: bool = True) -> None:
    """DFO-LS, of Cartis, Fiala, Marteau and Roberts. Its manual asks for variables of one size."""
    import dfols

    logging.getLogger("dfols").setLevel(logging.ERROR)
    residuals, sizes = _residuals(problem), _sizes(problem) if scaled else np.ones(problem.n)
    start, (lower, upper) = (
        problem.x0 / sizes,
        np.clip([problem.lower / sizes, problem.upper / sizes], -1e20, 1e20),
    )
    # Its default, unless the bounds leave no room for that.
    radius = min(0.1 * max(np.abs(start).max(), 1), 0.499 * (upper - lower).min())
    # It draws from the global generator, and this process lives for one run.
    np.random.seed(seed)  # noqa: NPY002
    stated = {"bounds": (lower, upper), "rhobeg": radius, "rhoend": 1e-10 * radius, "maxfun": 10 * max_evals}
    dfols.solve(lambda z: residuals(z * sizes), start, **stated, user_params={"model.abs_tol": 0.0})
