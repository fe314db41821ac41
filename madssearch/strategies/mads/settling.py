"""`ftol`: ending a run when little is left to gain nearby. One small step is no evidence of that."""

import numpy as np

from madssearch.engine.result import Status
from madssearch.engine.run import Run, Stop

# Where models cannot vouch for the end, or for the next point of a grid, this many (n + 1) evaluations must
# have gained less than ftol.
_PATIENCE = 10
# Fits cost time, so a run is looked at again only once it has grown by this share.
_GROWTH = 0.02


class Settling:
    def __init__(self, run: Run) -> None:
        self._run, self._looked_at = run, 0

    def check(self) -> None:
        """Raises `Stop` if it is time."""
        run, settings = self._run, self._run.settings
        best, size, poll = run.best, len(run.history), run.problem.free.size + 1
        if not settings.ftol or settings.gain_left is None or best is None:
            return
        if size <= (1 + _GROWTH) * self._looked_at or not self._is_quiet(best, poll):
            return
        self._looked_at, patient = size, self._is_quiet(best, _PATIENCE * poll)
        if not patient and run.problem.granularity[run.problem.free].any():
            return
        left = settings.gain_left(run.problem, run.history, best)
        levelled = patient and not left.smooth and left.least <= settings.ftol
        if left.most <= settings.ftol or (levelled and self._is_flat(best, 2 * poll)):
            raise Stop(Status.FTOL_REACHED)

    def _is_quiet(self, best: int, count: int) -> bool:
        """Whether a feasible point within ftol of the best was known `count` evaluations ago."""
        history = self._run.history
        close = history.f[:-count] - history.f[best] <= self._run.settings.ftol
        return bool((close & (history.maxcv[:-count] == 0)).any())

    def _is_flat(self, best: int, count: int) -> bool:
        """Whether the nearest points on the same grid lines are all within ftol."""
        problem, history = self._run.problem, self._run.history
        offsets = (history.x - history.x[best]) / problem.scale
        rows = np.flatnonzero(~history.failed & ~offsets[:, problem.granularity > 0].any(axis=1))
        nearest = rows[np.argsort(np.linalg.norm(offsets[rows], axis=1))[: count + 1]]
        return len(nearest) > count and bool(np.ptp(history.f[nearest]) <= self._run.settings.ftol)
