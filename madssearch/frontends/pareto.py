"""`pareto`: `minimize` for several objectives."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from madssearch.engine.protocol import Search
from madssearch.frontends.options import refuse_for_front, refuse_unknown
from madssearch.frontends.runner import run_by_position
from madssearch.problem.goal import EQUALITY_TOL, Goal, Objective
from madssearch.problem.problem import DEFAULT_CONFIDENCE


def pareto(
    fun: Callable[..., Any],
    x0: ArrayLike | None = None,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    equalities: Iterable[int] = (),
    equality_tol: ArrayLike = EQUALITY_TOL,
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
    """Find the trade-off between 2 to 4 objectives, all minimised, subject to every c(x) ≤ 0.

    Parameters
    ----------
    fun : callable
        `fun(x, *args)` returns the objectives, or `(objectives, c)`. So `(a, b)` is two objectives if both
        are numbers, and `([a, b], c)` has constraints. None, NaN, infinity or 1e20 mark a failed evaluation.
    x0 : array_like of shape (n,) or (k, n), optional
        A start, or rows of starts. By default the centre of the bounds and a small design around it.
    max_evals : int, optional
        The most evaluations. Without it or `max_time`, 100(n + 1).
    max_time : float, optional
        Seconds after which no evaluation is started. By default there is no limit.
    search : str, search object, callable or a list of them, default "auto"
        That of the MADS runs which tune the front's ends and gaps. The front's own models work with any.
    noisy : bool, default False
        The outputs are random. Designs are then ranked by their estimated means, and the result gains
        `fun_se` and `constr_se`, with the shapes of `fun` and `constr`.
    confidence : float, default 0.95
        With `noisy`: the least chance that a design whose means break a constraint is left out.
    args, bounds, constraints, equalities, equality_tol, unrelaxable : optional
        As in `minimize`, with the same defaults.
    integrality, granularity, categorical, order_poll, seed, on_error, nomad : optional
        As in `minimize`, with the same defaults.
    workers, batch_size, asynchronous, journal, initial, callback, progress : optional
        As in `minimize`, with the same defaults.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `x`, `fun` and `constr` have a row for each feasible point that no other dominates, in the order of
        the first objective. `knee` is the index of a good compromise among them, and `rows` has their places
        in `history`, whose `objectives` has a column for each. `maxcv`, `success`, `status`, `message`,
        `nfev` and `nit` are as in `minimize`. An exception that ends the run carries the same as `result`.

    Examples
    --------
    The best compromises between being near 0 and being near 2 lie between the two:

    >>> import madssearch
    >>> def distances(x):
    ...     return [x[0] ** 2, (x[0] - 2) ** 2]
    >>> result = madssearch.pareto(distances, bounds=[(-5, 5)], max_evals=20)
    >>> len(result.x) >= 10, bool(((result.x > -0.1) & (result.x < 2.1)).all())
    (True, True)
    >>> round(result.x[result.knee, 0])
    1
    """
    refuse_for_front(unknown)
    refuse_unknown(unknown, pareto)
    return run_by_position(locals(), Goal((Objective("f", vector=True),)))
