"""How a run ends, and how its message says so."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from madssearch.problem.outputs import FAILURE_MAGNITUDE
from madssearch.problem.space import Space
from madssearch.records.archive import Archive
from madssearch.records.history import History
from madssearch.records.ranking import Ranking

# So many times its start, a variable has left all of the start's digits behind.
_RUNAWAY = 1e15
# A run was as good as over once f was within this share of its whole fall. Its message says so if this many
# (n + 1) evaluations followed, and the later of them went further from x than this share of all its points.
_NEXT_TO_NOTHING, _LONG_TAIL, _FAR = 1e-6, 10, 0.1
_NONE_FITS = (
    "The journal's points count towards it, but none lies within the present bounds, fixed values, grids and "
    "linear constraints. Raise max_evals, or name a new journal."
)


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
    UNBOUNDED = 10
    FTOL_REACHED = 11


MESSAGES = {
    Status.CONVERGED: "A complete poll at a frame below xtol found no better point.",
    Status.TARGET_REACHED: "The target value has been reached.",
    Status.MAX_EVALS: "The evaluation budget is spent.",
    Status.MAX_TIME: "The time limit has been reached.",
    Status.MAX_ITERATIONS: "The iteration limit has been reached.",
    Status.CALLBACK: "The callback asked to stop.",
    Status.ALL_FAILED: "Every evaluation failed.",
    Status.INTERRUPTED: "The run was interrupted.",
    Status.RUNNING: "The run is not finished.",
    Status.UNCOUNTED: "Hundreds of evaluations in a row were not counted (CNT_EVAL) and gained nothing.",
    Status.UNBOUNDED: "f seems unbounded, or has no minimum: give bounds, or check the signs of f and c.",
    Status.FTOL_REACHED: "Less than ftol is left to gain nearby.",
}


class GainLeft(NamedTuple):
    """By how much f may yet fall near a design, as models see it."""

    least: float
    most: float
    smooth: bool
    """Whether the outputs are smooth and exact there, so that models can tell an optimum."""
    agreed: float = 0.0
    """What every fit finds at least. `least` is that of the one which finds most."""


def best_evaluation(archive: Archive, status: Status) -> tuple[int | None, str]:
    """The row to report, or None if no evaluation has worked, and the message for it."""
    history, best, message = archive.history, archive.ranking.answer, MESSAGES[status]
    if best is None:
        if not len(history) and status == Status.MAX_EVALS:
            message += f" {_NONE_FITS}"
        if len(history) and status != Status.ALL_FAILED:
            message += " Every evaluation failed."
        return None, f"{message} The first cause: {archive.first_failure}" if len(history) else message
    if history.maxcv[best] > 0 and (miss := archive.ranking.near_miss()):
        best, message = miss[0], f"{_missed_equality(miss[1])} {message}"
    elif history.maxcv[best] > 0:
        message = f"No feasible point was found; x is the least infeasible. {message}"
    elif status in (Status.MAX_EVALS, Status.MAX_TIME) and (count := _spent_elsewhere(history, best)):
        message += (
            f" The last {count} evaluations gained next to nothing, and looked far from x too, as restarts "
            "do. To stop at the first optimum, give xtol or ftol (in NOMAD's syntax, MIN_FRAME_SIZE)."
        )
    if history.f[best] < -0.1 * FAILURE_MAGNITUDE and status != Status.UNBOUNDED:
        message += " f seems unbounded: it is close to -1e20, which counts as a failure."
    return best, message


def _spent_elsewhere(history: History, best: int) -> int:
    """How many evaluations followed the last gain, if they were many and went on exploring. Otherwise 0."""
    excess = np.where(history.maxcv == 0, history.f - history.f[best], np.nan)
    tail = history.x[np.argmax(excess <= _NEXT_TO_NOTHING * np.nanmax(excess[: best + 1])) + 1 :]
    is_far = np.abs(tail[len(tail) // 2 :] - history.x[best]) > _FAR * np.ptp(history.x, axis=0)
    is_long = len(tail) >= _LONG_TAIL * (tail.shape[1] + 1)
    return len(tail) if is_long and is_far.any() and history.objectives.shape[1] == 1 else 0


def _missed_equality(miss: float) -> str:
    unit = 10 ** np.floor(np.log10(miss))
    enough = (round(miss / unit) + 1) * unit
    return (
        f"No feasible point was found; x is the best of those nearest to the equalities, and misses by "
        f"{miss:.2g}. If the outputs are no finer than that, equality_tol={enough:.0e} would do."
    )


def seems_unbounded(ranking: Ranking, space: Space, lowest_f: float) -> bool:
    """Whether the best point has run away through an open bound, or to where f counts as a failure."""
    history, best = ranking.history, ranking.answer
    if best is None or history.maxcv[best] > 0:
        return False
    if lowest_f <= -FAILURE_MAGNITUDE and history.f[best] < -0.1 * FAILURE_MAGNITUDE:
        return True
    if np.abs(history.x[best]).max() < _RUNAWAY / 2:
        return False
    x, start = history.x[best], space.starts[0]
    far = np.abs(x - start) > _RUNAWAY * np.maximum(np.maximum(np.abs(start), space.scale), 1)
    is_open = np.isinf(np.where(x > start, space.upper, space.lower))
    return bool((far & is_open).any())


def explain_no_freedom(message: str, space: Space) -> str:
    """The message of a run in a space that is one point."""
    is_box = (space.lower == space.upper).all()
    fixing = "bounds" if is_box else "bounds and linear constraints"
    cause = f"The {fixing} fix every variable, so there is nothing to optimise."
    if is_box and space.n == 2:
        cause += " Give one (lower, upper) pair for each variable, not all lower bounds and then all upper."
    return f"{message.replace(MESSAGES[Status.CONVERGED], '').strip()} {cause}".strip()
