"""Starting a local solver again while budget remains, as our own searches do, and as a user would."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from madssearch.benchmark.peers import cached
from madssearch.benchmark.recorder import Recorder, SeenPoint
from madssearch.core.arrays import Array
from madssearch_problems import Problem, SumOfSquares

# A run that lowers f, or the violation, by less than this share has found the same optimum again.
_LEAST_GAIN = 1e-6
# If this many starts in a row evaluate nothing new, the integer points are taken to be used up.
_MOST_IDLE_STARTS = 100


class PeerRestarts:
    """Restarts from the best point after a run that improved it, and otherwise from a random point.

    The first gives the solver a fresh model, in case it stopped because its own had degenerated.
    """

    def __init__(self, problem: Problem, recorder: Recorder) -> None:
        fun = cached(recorder) if problem.residuals is None else SumOfSquares(cached(problem.residuals))
        self._problem, self._recorder = replace(problem, fun=fun), recorder
        self.count = 0

    def run(self, solve: Callable[[Problem, int, int], object], budget: int, seed: int) -> None:
        problem, recorder, rng = self._problem, self._recorder, np.random.default_rng(seed)
        first_f = np.ravel(problem.fun(problem.x0)[0])[0]
        start, idle = problem.x0, 0
        while True:
            before, paid = recorder.best_seen, recorder.count
            # A solver that starts at a failure does not even learn how many constraints there are.
            if not (self.count and np.isnan(problem.fun(start)[0]).any()):
                solve(replace(problem, x0=start), budget, int(rng.integers(2**16)) if self.count else seed)
            idle = idle + 1 if recorder.count == paid else 0
            if recorder.status is not None or idle == _MOST_IDLE_STARTS:
                return
            self.count += 1
            best = recorder.best_seen
            start = self._inside(best.x if _gained(before, best, first_f) else self._drawn(best.x, rng))

    def _drawn(self, best: Array, rng: np.random.Generator) -> Array:
        """Uniform between the bounds. An open side ends max(|best|, 1) from the best point."""
        problem, reach = self._problem, np.maximum(np.abs(best), 1)
        centre, half_step = self._inside(best), 0.5 * problem.integrality
        lower = np.where(np.isfinite(problem.lower), problem.lower, centre - reach)
        upper = np.where(np.isfinite(problem.upper), problem.upper, centre + reach)
        drawn: Array = rng.uniform(lower - half_step, upper + half_step)
        return drawn

    def _inside(self, x: Array) -> Array:
        problem = self._problem
        whole = np.round(x).clip(np.ceil(problem.lower), np.floor(problem.upper))
        return np.where(problem.integrality, whole, x.clip(problem.lower, problem.upper)) + 0.0


def _gained(before: SeenPoint, after: SeenPoint, first_f: float) -> bool:
    if before.violation > 0:
        return after.violation < (1 - _LEAST_GAIN) * before.violation
    return bool(before.f - after.f > _LEAST_GAIN * np.fmax(abs(before.f), abs(first_f)))
