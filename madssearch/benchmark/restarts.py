"""Starting a local solver again while budget remains, as our own searches do, and as a user would."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from madssearch.benchmark.peers import cached
from madssearch.benchmark.recorder import Recorder, Standing
from madssearch.core.arrays import Array
from madssearch_problems import Problem

# A run that lowers f, or the violation, by less than this share has only polished the same answer.
_LEAST_GAIN = 1e-6
# After this many starts in a row with no new point, a grid has few or none left.
_MOST_IDLE_STARTS = 100


class Restarts:
    """From the best point after a run that gained, which renews a spoilt model; else from a random point."""

    def __init__(self, problem: Problem, recorder: Recorder) -> None:
        self._problem, self._recorder = replace(problem, fun=cached(recorder)), recorder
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
        """Uniform between the bounds. An open side ends as far from the best point as it is large, or 1."""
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


def _gained(before: Standing, after: Standing, first_f: float) -> bool:
    if before.violation > 0:
        return after.violation < (1 - _LEAST_GAIN) * before.violation
    return bool(before.f - after.f > _LEAST_GAIN * np.fmax(abs(before.f), abs(first_f)))
