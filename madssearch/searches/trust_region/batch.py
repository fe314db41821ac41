"""The points that a descent evaluates next: its step, and what spare workers can learn meanwhile."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from madssearch.core.arrays import Array
from madssearch.searches import tuning
from madssearch.searches.trust_region.fit import LocalFit, Miss, Trial
from madssearch.searches.trust_region.geometry import missing_point, spare_point


@dataclass(frozen=True, eq=False)
class Situation:
    """What the last steps have taught the descent."""

    waiting: list[Trial]
    """Steps that are still being evaluated."""
    miss: Miss | None
    retreat: Array | None
    """A point to try in place of a step that failed."""
    doubts_geometry: bool
    may_explore: bool
    noisy: bool


class Batch:
    def __init__(self, fit: LocalFit, situation: Situation) -> None:
        self._fit, self._situation, self._view = fit, situation, fit.region.view
        self.points: list[Array] = [] if situation.retreat is None else [situation.retreat]
        self.trials: list[Trial] = []
        """The model steps among the points."""
        self.stuck = False
        """The models see no way down. Either they lack points, or the region is too large to tell."""
        self._choose()

    def _choose(self) -> None:
        fit, situation, view = self._fit, self._situation, self._view
        wanted = view.state.batch_size
        if fit.point_count <= view.n or (situation.doubts_geometry and wanted == 1):
            self._fill(wanted, partial(missing_point, fit))
        if len(self.points) == wanted:
            return

        underway = [trial for trial in situation.waiting if trial.fit.centre == fit.centre]
        if not underway:
            self._add_steps(1 + (wanted - len(self.points)) // len(tuning.STEP_SIZES))
        self.stuck = not (self.points or situation.waiting)
        if self.stuck:
            self._fill(1, partial(missing_point, fit))
            if situation.noisy:
                direction = view.state.rng.normal(size=view.n)
                anchor = tuning.SAMPLE_IN_NOISE * direction / np.linalg.norm(direction)
                self._fill(1, partial(spare_point, fit, anchor=anchor))
        if self.points or situation.waiting:
            # Spare workers look around the new step, so that the next models know their slopes there.
            trials = underway or self.trials
            anchor = fit.region.to_local(trials[0].point) if trials else np.zeros(view.n)
            self._fill(wanted, partial(spare_point, fit, anchor=anchor))

    def _fill(self, count: int, choose: Callable[[list[Array]], Array | None]) -> None:
        while len(self.points) < count:
            if (point := choose([*self._view.pending, *self.points])) is None:
                return
            self.points.append(point)

    def _add_steps(self, count: int) -> None:
        """Add up to `count` steps of different lengths."""
        fit, situation = self._fit, self._situation
        for size in tuning.STEP_SIZES[:count]:
            trial = fit.model_step(situation.miss, size)
            if trial and size == 1 and situation.may_explore and self._view.history.maxcv[fit.centre] == 0:
                trial = fit.exploring_step(trial) or trial
            if trial is None or any(np.array_equal(trial.point, point) for point in self.points):
                return
            self.trials.append(trial)
            self.points.append(trial.point)
            if np.linalg.norm(trial.step) < tuning.FULL_STEP * size:
                return
