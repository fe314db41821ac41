"""The points that a descent evaluates next: its step, and what spare workers can learn meanwhile."""

from dataclasses import dataclass

import numpy as np

from madssearch.core.arrays import Array
from madssearch.searches import tuning
from madssearch.searches.box import Box
from madssearch.searches.trust_region.fit import LocalFit, Miss, Trial, training_size
from madssearch.searches.trust_region.geometry import missing_point, stencil
from madssearch.searches.trust_region.survey import survey, survey_size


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
    scouts: bool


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
        per_repair = survey_size(view.n) if fit.is_structured else 1
        if fit.point_count <= view.n or (situation.doubts_geometry and view.state.batch_size <= per_repair):
            self._add_missing(self._room)
        if self._room <= 0:
            return

        underway = [trial for trial in situation.waiting if trial.fit.centre == fit.centre]
        anchors = [trial.point for trial in underway] or self._add_ladder()
        self.stuck = not (self.points or situation.waiting)
        if self.stuck:
            self._add_missing(1)
            if situation.noisy:
                direction = view.state.rng.normal(size=view.n)
                anchor = tuning.SAMPLE_IN_NOISE * direction / np.linalg.norm(direction)
                if not self.points:
                    self.points += stencil(fit, self._planned, anchor, tuning.STENCIL_RADIUS, 1)
        if self._room > 0 and (self.points or situation.waiting):
            self._add_feasible()
            self._add_scouts()
            self._add_stencils(anchors)

    @property
    def _planned(self) -> list[Array]:
        return [*self._view.pending, *self.points]

    @property
    def _room(self) -> int:
        return self._view.state.batch_size - len(self.points)

    def _add(self, point: Array) -> bool:
        if any(np.array_equal(point, other) for other in self.points) or not self._view.is_new(point)[0]:
            return False
        self.points.append(point)
        return True

    def _add_missing(self, count: int) -> None:
        """Up to `count` points that repair the models, or a whole survey, which is cut into batches."""
        if self._fit.is_structured:
            # What a survey teaches is worth nothing unless steps follow.
            most = self._view.state.evals_left - tuning.STEPS_AFTER_SURVEY * self._view.state.batch_size
            points = survey(self._fit, self._planned)
            self.points += [point for k, point in enumerate(points) if k < most]
            if points:
                return
        for _ in range(count):
            if (point := missing_point(self._fit, self._planned)) is None:
                return
            self.points.append(point)

    def _add_ladder(self) -> list[Array]:
        """Add the model step and some of other lengths, and return them, the likeliest next centre first."""
        fit, situation, first = self._fit, self._situation, len(self.points)
        end = first + 1 + self._room // tuning.PLACES_PER_RUNG
        main = fit.model_step(situation.miss)
        if main and situation.may_explore and self._view.history.maxcv[fit.centre] == 0:
            main = fit.exploring_step(main) or main
        if main is None or not self._add(main.point):
            return []
        self.trials.append(main)
        length = min(float(np.linalg.norm(main.step)), 1.0)
        # The longest step that the models favour, and whether they would go further.
        longest, at_edge = main, length > tuning.FULL_STEP
        beyond = (rung for rung in tuning.RUNGS_INSIDE if rung > 1)
        for rung in tuning.RUNGS_AT_EDGE if at_edge else tuning.RUNGS_INSIDE:
            if len(self.points) >= end:
                break
            if rung > 1 and not at_edge:
                # Models often overrate the curvature, and then put their minimum too near.
                if factor := next(beyond, None):
                    self._add(fit.extended(longest, factor))
            elif trial := fit.resized_step(situation.miss, rung * length):
                reach = np.linalg.norm(trial.step)
                if reach > np.linalg.norm(longest.step):
                    longest, at_edge = trial, bool(reach > tuning.FULL_STEP * trial.size)
                nearest = min(np.linalg.norm(trial.step - other.step) for other in self.trials)
                if nearest > tuning.RUNGS_APART * reach and self._add(trial.point):
                    self.trials.append(trial)
        ladder = self.points[first:]
        if longest.multipliers.any():
            for cost in tuning.MARGIN_COSTS[: self._room // tuning.PLACES_PER_MARGIN]:
                self._add(fit.extended(longest, 1.0, cost))
        return ladder

    def _add_feasible(self) -> None:
        """An infeasible centre may be all but the answer, which the nearest feasible point would then be."""
        view, fit = self._view, self._fit
        if self._room > 1 and view.history.maxcv[fit.centre] > 0 and (point := fit.newton_step()) is not None:
            self._add(point)

    def _add_scouts(self) -> None:
        """Places beyond those that the next models can take in look for other basins, all over the box."""
        view = self._view
        count = min(view.state.batch_size - training_size(view.n), self._room)
        if count > 0 and self._situation.scouts:
            box = Box(view.state)
            for point in view.problem.to_scaled(box.to_user(box.valid(box.uniform(count)))):
                self._add(point)

    def _add_stencils(self, anchors: list[Array]) -> None:
        """Spare workers look around the likeliest next centres, so that the next models are good there."""
        fit, n = self._fit, self._view.n
        anchors = anchors[: max(1, int(self._room / (tuning.STENCIL_POINTS * n)))]
        steps = [fit.region.to_local(anchor) for anchor in anchors] or [np.zeros(n)]
        for k, step in enumerate(steps):
            length = max(float(np.linalg.norm(step)), tuning.SHORTEST_ANCHOR) if anchors else 1.0
            count = self._room // (len(steps) - k)
            # A few points can only tell slopes, which they do best from close by.
            share = max(min(count / n, 1.0), tuning.NARROWEST_STENCIL)
            radius = tuning.STENCIL_RADIUS * length * (1.0 if self._situation.noisy else share)
            self.points += stencil(fit, self._planned, step, radius, count)
