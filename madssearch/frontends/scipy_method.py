"""madssearch as a method of `scipy.optimize.minimize`."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from madssearch.engine.result import Status
from madssearch.engine.run import Stop
from madssearch.frontends.inputs import warn
from madssearch.frontends.minimize import minimize
from madssearch.frontends.runner import takes_intermediate_result

_SCIPY_NAMES = {"maxfev": "max_evals", "tol": "xtol", "disp": "progress"}


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Run `madssearch.minimize` as the `method` of `scipy.optimize.minimize`.

    Parameters
    ----------
    fun : callable
        As in `madssearch.minimize`.
    x0 : array_like of shape (n,)
        The start.
    args : tuple, default ()
        Further arguments of `fun`.
    callback : callable, optional
        Either of SciPy's two kinds: it takes x, or `intermediate_result`.
    **options : dict, optional
        The keywords of `madssearch.minimize`, and SciPy's `maxfev`, `maxiter`, `tol` and `disp`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As that of `madssearch.minimize`.

    Examples
    --------
    >>> import scipy.optimize
    >>> from madssearch import scipy_method
    >>> def bowl(x):
    ...     return (x[0] - 3) ** 2
    >>> scipy.optimize.minimize(bowl, [0], method=scipy_method, options={"maxfev": 20}).x.round(2).tolist()
    [3.0]
    """
    for name in ("jac", "hess", "hessp"):
        if options.pop(name, None) is not None:
            warn(f"madssearch uses no derivatives, so {name} is ignored")
    for theirs, ours in _SCIPY_NAMES.items():
        if theirs in options:
            options.setdefault(ours, options.pop(theirs))
    most_iterations = options.pop("maxiter", None)

    def after_iteration(result: OptimizeResult) -> None:
        if callback is not None and takes_intermediate_result(callback):
            callback(intermediate_result=result)
        elif callback is not None:
            callback(result.x)
        if most_iterations is not None and result.nit >= most_iterations:
            raise Stop(Status.MAX_ITERATIONS)

    return minimize(fun, x0, args, callback=after_iteration, **options)
