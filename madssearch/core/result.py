"""How a run ends, and the result that it gives."""

from enum import IntEnum

import numpy as np
from scipy.optimize import OptimizeResult

from madssearch.core.arrays import Array
from madssearch.core.history import History
from madssearch.core.outputs import FAILURE_MAGNITUDE
from madssearch.core.space import Space


class Status(IntEnum):
    CONVERGED = 0
    TARGET_REACHED = 1
    MAX_EVALS = 2
    MAX_TIME = 3
    MAX_ITERATIONS = 4
    CALLBACK = 5
    ALL_FAILED = 6
    INTERRUPTED = 7
    RUNNING = 8
    UNCOUNTED = 9


_MESSAGES = {
    Status.CONVERGED: "The frame has shrunk below xtol.",
    Status.TARGET_REACHED: "The target value has been reached.",
    Status.MAX_EVALS: "The evaluation budget is spent.",
    Status.MAX_TIME: "The time limit has been reached.",
    Status.MAX_ITERATIONS: "The iteration limit has been reached.",
    Status.CALLBACK: "The callback asked to stop.",
    Status.ALL_FAILED: "Every evaluation failed.",
    Status.INTERRUPTED: "The run was interrupted.",
    Status.RUNNING: "The run is not finished.",
    Status.UNCOUNTED: "Hundreds of evaluations in a row were not counted (CNT_EVAL) and gained nothing.",
}


def make_result(
    history: History, best: int | None, start: Array, status: Status, nfev: int, nit: int, failure: str = ""
) -> OptimizeResult:
    """`best` is the row to report, or None if no evaluation has worked; `failure` is the first cause."""
    message = _MESSAGES[status]
    if best is None:
        x, fun, constr, maxcv = start, np.nan, np.empty(0), np.nan
        if len(history) and status != Status.ALL_FAILED:
            message += " Every evaluation failed."
        if failure:
            message += f" The first cause: {failure}"
    else:
        x, fun, constr, maxcv = history.x[best], history.f[best], history.c[best], history.maxcv[best]
        if fun < -0.1 * FAILURE_MAGNITUDE:
            message += " f seems unbounded: it is close to -1e20, which counts as a failure."
        if maxcv > 0:
            message = f"No feasible point was found; x is the least infeasible. {message}"
    return OptimizeResult(
        x=np.array(x),
        fun=float(fun),
        constr=np.array(constr),
        maxcv=float(maxcv),
        success=bool(maxcv == 0) and status != Status.INTERRUPTED,
        status=int(status),
        message=message,
        nfev=nfev,
        nit=nit,
        history=history,
    )


def explain_no_freedom(message: str, space: Space) -> str:
    """The message of a run in a space that is one point."""
    if (space.lower < space.upper).any():
        cause = "The bounds and linear constraints fix every variable, so there is nothing to optimise."
    else:
        cause = "The bounds fix every variable, so there is nothing to optimise."
        if space.n == 2:
            cause += (
                " Give one (lower, upper) pair for each variable, not all lower bounds and then all upper."
            )
    return f"{message.replace(_MESSAGES[Status.CONVERGED], '').strip()} {cause}".strip()
