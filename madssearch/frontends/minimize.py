"""`minimize`: the main way in."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from madssearch.engine.protocol import Search
from madssearch.frontends.options import refuse_unknown
from madssearch.frontends.runner import run_by_position
from madssearch.problem.goal import Goal
from madssearch.problem.problem import DEFAULT_CONFIDENCE


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike | None = None,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    equalities: Iterable[int] = (),
    equality_tol: ArrayLike = 1e-6,
    unrelaxable: Iterable[int] = (),
    integrality: ArrayLike | None = None,
    granularity: ArrayLike | None = None,
    categorical: Iterable[int] = (),
    search: str | Search | Sequence[str | Search] | None = "auto",
    order_poll: bool = True,
    noisy: bool = False,
    confidence: float = DEFAULT_CONFIDENCE,
    max_evals: int | None = None,
    max_time: float | None = None,
    f_target: float | None = None,
    ftol: float | None = None,
    xtol: ArrayLike | None = None,
    seed: int | None = 0,
    on_error: str = "raise",
    workers: int | Executor | None = None,
    batch_size: int | None = None,
    asynchronous: bool = False,
    journal: str | os.PathLike[str] | None = None,
    initial: Any = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    progress: bool = False,
    nomad: str | Sequence[str] | None = None,
    **unknown: object,
) -> OptimizeResult:
    """Minimise f(x) subject to every c(x) ≤ 0, without derivatives.

    Parameters
    ----------
    fun
        `fun(x, *args)` returns f, or `(f, c)`. None, NaN, infinity or 1e20 mark a failed evaluation.
    x0
        A start, or rows of starts. Without one, a small design inside the bounds is used.
    bounds
        SciPy's `Bounds`, or (lower, upper) pairs in which None is open. They are never broken.
    equalities, equality_tol
        Indices into c of entries that must be 0; how nearly, for all equalities or for each of these.
    constraints
        SciPy's constraint objects and dicts. No point that breaks a linear one is evaluated.
    unrelaxable
        Indices into c of pass/fail constraints; the others may be violated on the way.
    integrality, granularity
        A mask of integer variables; the step of each variable, 0 if continuous.
    categorical
        Indices of variables whose whole values, between their bounds, are labels with no order.
    search
        "auto", "ensemble", "quadratic", "kriging", "rbf", "global-local", "sparse-grid", "none", a search
        object, a function of a `SearchState`, or a list of these to try in order.
    order_poll
        Evaluate the poll points best predicted first.
    noisy, confidence
        The outputs are random: minimise the mean of f, and be this sure that every mean of c is at most 0.
        The result gains `fun_se` and `constr_se`, the standard errors of `fun` and `constr`.
    max_evals, max_time, f_target, xtol
        Stop after so many evaluations or seconds, at a feasible point this good, or at a frame this small.
    ftol
        Stop at a feasible point when less than this is left to gain nearby, in the units of f.
    seed
        The same seed gives the same run; None draws one.
    on_error
        "raise" lets an exception in `fun` through; "fail" counts it as a failed evaluation.
    workers, batch_size, asynchronous
        A number of processes or an `Executor`; points per batch; whether to go on without waiting for all.
    journal, initial
        A file that receives every evaluation and resumes the run; earlier evaluations, or their table.
    callback, progress
        Called with the result so far after each iteration, and may raise `StopIteration`; a progress bar.
    nomad
        NOMAD parameter lines for the poll.

    Returns
    -------
    OptimizeResult
        With `x`, `fun`, `constr`, `multipliers`, `maxcv`, `success`, `status`, `message`, `nfev`, `nit` and
        `history`. An exception that ends the run, Ctrl-C included, carries the same as its `result`.
    """
    refuse_unknown(unknown, minimize)
    return run_by_position(locals(), Goal())
