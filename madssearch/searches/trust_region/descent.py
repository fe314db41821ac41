"""A trust-region descent that runs across search steps: where its centre is, and how far it trusts."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.core.protocol import Resize
from madssearch.searches.plan import POLL, Plan
from madssearch.searches.trust_region.fit import LocalFit, Miss, Recipe, Trial
from madssearch.searches.trust_region.geometry import missing_point, retreat_point, spare_point
from madssearch.searches.trust_region.shape import Ellipsoid, Logarithms
from madssearch.searches.view import ScaledView

# The share of its predicted gain that makes a step good, and below which it is poor.
_GOOD, _POOR = 0.7, 0.1
# A descent ends after this many negligible gains in a row, or at this radius in first frames.
_SMALL_GAINS_TO_END, _SMALLEST_RADIUS = 3, 1e-11
# A gain is negligible beside this share of the descent so far, or of the lead of an earlier descent.
_SHARE_OF_DESCENT, _SHARE_OF_LEAD = 1e-9, 0.01
# Smooth outputs are predicted well in a small enough region. So if half of the steps still go wrong at
# this share of the last radius that worked, the outputs are not smooth.
_STALLED_RADIUS = 0.005
# In noise one miss means little, so it shrinks the region to no less than this.
_SHRINK_IN_NOISE = 0.8
_POLL_SUCCESSES = 4
# After this many failed steps in a row, retreats have not found the tilt of the boundary.
_FAILURES_FOR_FENCE = 10
# A poll further out than this many first frames would only find the bounds, and its mesh is coarse.
_LARGEST_FRAME = 2.0
# Spare places in a batch go to these multiples of the radius, one in three; the rest improve the models.
_SIZES = (1.0, 2.5, 0.4)
# After n and this many evaluations with an infeasible centre, one step is kept to this share of the radius.
_CASH_AFTER, _SHORT_STEP = 3, 0.15


@dataclass
class Stopping:
    """When a descent is no longer worth its evaluations."""

    view: ScaledView
    first_f: float
    rival: float = np.inf
    """The best feasible f of earlier descents."""
    is_hopeless: Callable[[Array], bool] = lambda extent: False

    def is_negligible(self, gain: float, row: int) -> bool:
        f = float(self.view.history.f[row])
        return gain <= max(_SHARE_OF_DESCENT * abs(self.first_f - f), _SHARE_OF_LEAD * (f - self.rival))


class Descent:
    """Its centre is the best point by a penalty function, so it may be slightly infeasible."""

    def __init__(
        self,
        view: ScaledView,
        recipe: Recipe,
        radius: float,
        stopping: Stopping,
        noise: float = 0.0,
        rows: Indices | None = None,
    ) -> None:
        """With `noise`, the size of f's errors, the region shrinks slowly, and not for a miss that small.

        Of the earlier evaluations only `rows` are used, if given.
        """
        self._view, self._recipe, self._stopping, self._noise = view, recipe, stopping, noise
        self._centre = view.incumbent
        self.region = Ellipsoid(
            view, Logarithms(view, recipe.logarithms), view.x, radius, np.eye(view.n), np.ones(view.n)
        )
        self.fit: LocalFit | None = None
        self.proven_radius = radius
        self.errors: deque[float] = deque(maxlen=5)
        """By how much, in units of f, the last predictions were off."""
        self._seen = len(view.history)
        self._rows: Indices = np.arange(self._seen) if rows is None else rows
        self._trials: list[Trial] = []
        self._miss: Miss | None = None
        self._failed: Array | None = None
        self._failures = 0
        self._doubts_geometry = False
        self._balanced = not recipe.ellipsoid
        self._small_gains = self._cashed_in = 0
        self._share_poor = 0.0

    @property
    def stalled(self) -> bool:
        return self._share_poor > 0.5 and self.region.radius < _STALLED_RADIUS * self.proven_radius

    def run(self, *, until_stalled: bool = False) -> Plan:
        view = self._view
        idle = 0
        while True:
            moved = self._absorb()
            if (
                self._small_gains >= _SMALL_GAINS_TO_END
                or self.region.radius < _SMALLEST_RADIUS
                or (until_stalled and self.stalled)
                or view.state.converged
                or (self._doubts_geometry and view.collapsed and not view.granularity.all())
                or self._stopping.is_hopeless(self.region.extent)
            ):
                return
            if self._recipe.frame_follows:
                yield Resize(view.to_user_size(np.minimum(self.region.extent, _LARGEST_FRAME)))
            idle = 0 if moved else idle + 1
            # The poll is due when the models have wasted a little more than it costs.
            if idle > 2 * view.n + 6 + len(view.pending):
                idle = 0
                yield POLL
            elif batch := self._next_batch():
                yield view.to_user(np.array(batch))

    def _next_batch(self) -> list[Array]:
        view, wanted = self._view, self._view.state.batch_size
        fit = self._refit()
        batch: list[Array] = []

        def fill(count: int, choose: Callable[[list[Array]], Array | None]) -> None:
            while len(batch) < count and (point := choose([*view.pending, *batch])) is not None:
                batch.append(point)

        if (
            self._failed is not None
            and (point := retreat_point(fit, self._failed, self._failures)) is not None
        ):
            batch.append(point)
        self._failed = None
        if fit.point_count <= view.n or (self._doubts_geometry and wanted == 1):
            fill(wanted, partial(missing_point, fit))
        self._doubts_geometry = False
        if len(batch) == wanted:
            return batch

        underway = [trial for trial in self._trials if trial.fit.centre == self._centre]
        trials = underway or self._model_steps(fit, batch, 1 + (wanted - len(batch)) // 3)
        if not trials and not batch and not self._trials:
            # The models see no way down. Either they lack points, or the region is too large to tell.
            fill(1, partial(missing_point, fit))
            if self._noise:
                # A lucky centre looks like a minimum to any model, so the region is sampled all the same.
                direction = view.state.rng.normal(size=view.n)
                fill(1, partial(spare_point, fit, anchor=0.7 * direction / np.linalg.norm(direction)))
            self._scale_radius(0.8 if batch else 0.3)
            # A gain that only the mesh withholds is no end: the mesh shrinks with the region.
            withheld = not (self._noise or self._stopping.is_negligible(fit.promised, self._centre))
            self._small_gains += not (batch or withheld)
        if batch or self._trials:
            # Spare workers look around the new step, so that the next models know their slopes there.
            anchor = fit.region.to_local(trials[0].point) if trials else np.zeros(view.n)
            fill(wanted, partial(spare_point, fit, anchor=anchor))
        return batch

    def _refit(self) -> LocalFit:
        penalty = 1.0 if self.fit is None else self.fit.penalty
        self.fit = LocalFit(self.region, self._centre, self._rows, self._recipe, penalty)
        self._rows = self.fit.nearby
        if not self._balanced and self.fit.point_count > self._view.n:
            self._balanced = True
            self.region = self.region.balanced(self.fit.sensitivities())
            return self._refit()
        return self.fit

    def _model_steps(self, fit: LocalFit, batch: list[Array], count: int) -> list[Trial]:
        """Add up to `count` steps of different lengths to the batch."""
        view, trials = self._view, []
        sizes = _SIZES[:count]
        ahead = view.history.maxcv[self._centre] > 0 == view.history.maxcv[view.incumbent]
        if ahead and len(view.history) - max(view.incumbent, self._cashed_in) > view.n + _CASH_AFTER:
            # Only a feasible point can be the answer, and a short step is the likeliest to be one.
            sizes, self._cashed_in = (_SHORT_STEP, *sizes[:-1]), len(view.history)
        for size in sizes:
            trial = fit.model_step(self._miss, size)
            if trial is None or any(np.array_equal(trial.point, point) for point in batch):
                break
            trials.append(trial)
            batch.append(trial.point)
            if np.linalg.norm(trial.step) < 0.9 * size:
                break
        self._trials += trials
        return trials

    def _absorb(self) -> bool:
        """Take in the new evaluations, whoever asked for them, and say whether the centre moved."""
        view, history, fit = self._view, self._view.history, self.fit
        rows = np.arange(self._seen, len(history))
        self._seen, self._rows = len(history), np.concatenate([self._rows, rows])
        self._judge_trials(rows)
        best = view.incumbent
        if fit is not None:
            fit.check_fences(rows)
            passes = (history.c[rows][:, list(view.problem.unrelaxable)] <= 0).all(axis=1)
            candidates = np.array([self._centre, best, *rows[passes & ~fit.is_bad(rows)]])
            best = int(candidates[fit.merit(fit.observed(candidates)).argmin()])
        if best == self._centre:
            return False
        self._centre, self._rows = best, np.union1d(self._rows, [best])
        self.region = replace(self.region, centre=np.array(view.points[best]))
        return True

    def _judge_trials(self, rows: Indices) -> None:
        view = self._view
        verdicts, failed = [], []
        for trial in self._trials:
            match = view.rows_at(trial.point, rows)[:1]
            if match.size and trial.fit.is_bad(match)[0]:
                failed.append(trial)
            elif match.size:
                before, after = trial.fit.observed(np.array([trial.fit.centre, match[0]]))
                verdicts.append((float(trial.fit.merit(before) - trial.fit.merit(after)), after, trial))
        self._trials = [trial for trial in self._trials if view.is_pending(trial.point)]
        if verdicts:
            self._failures = 0
            self._learn(*max(verdicts, key=lambda verdict: verdict[0]))
        elif failed:
            self._failed, self._failures = failed[0].point, self._failures + 1
            # A failure says little about the models, and a fence will deal with it, unless it goes on.
            shrink = 0.8 if self._failures <= _FAILURES_FOR_FENCE else 0.4
            self._scale_radius(shrink * min(1.0, float(np.linalg.norm(failed[0].step))) ** 0.3)

    def _learn(self, gain: float, actual: Array, trial: Trial) -> None:
        """Trust the models as far as they have proved right."""
        view, fit = self._view, trial.fit
        # Sun and Nocedal, "A trust region method for noisy unconstrained optimization", relax the ratio so.
        slack = 2 * self._noise / fit.f_slope
        ratio = (gain + slack) / (trial.gain + slack)
        length = float(np.linalg.norm(trial.step * (view.granularity == 0)) or np.linalg.norm(trial.step))
        factor = _radius_factor(ratio, length)
        if trial.size == _SHORT_STEP and ratio > _POOR:
            factor = 1.0
        within_noise = trial.gain < slack and ratio > _POOR
        if within_noise:
            factor = 1.2
        self._doubts_geometry = within_noise or ratio <= _POOR
        self._miss = Miss(np.abs(actual - trial.predicted)[1:], length * fit.region.radius)
        self.errors.append(abs(gain - trial.gain) * fit.f_slope)
        if abs(ratio - 1) < 0.1 and self._share_poor < 0.2:
            self.proven_radius = min(fit.region.radius * max(length, 0.1), 1)
        self._share_poor += 0.2 * ((ratio <= _POOR) - self._share_poor)
        is_small = self._stopping.is_negligible(max(trial.gain, gain) * fit.f_slope, self._centre)
        self._small_gains = self._small_gains + 1 if is_small and factor < 1 else 0
        if self._recipe.ellipsoid:
            curvatures = fit.curvatures(trial.multipliers) if fit.point_count > view.n + 1 else []
            self.region = self.region.reshaped(curvatures, trial.step if ratio > _GOOD else None)
        self._scale_radius(factor * fit.region.radius / self.region.radius)

    def _scale_radius(self, factor: float) -> None:
        factor = max(factor, _SHRINK_IN_NOISE) if self._noise else factor
        largest = min(2 * float((self._view.upper - self._view.lower).max()), 1e12)
        self.region = replace(self.region, radius=min(self.region.radius * factor, largest))


def _radius_factor(ratio: float, length: float) -> float:
    """The usual trust-region rule, tied to the step's length so that short steps draw the region in."""
    if ratio > _GOOD:
        return max(0.5, length * (2.5 if abs(ratio - 1) < 0.1 else 1.7))
    if ratio > _POOR:
        return max(0.5, length)
    return max(0.2, 0.6 * float(min(length, 1) ** 0.7))


def polls_until_gain(view: ScaledView, stopping: Stopping, recipe: Recipe) -> Plan:
    """Leave the end of a MADS run to the poll, unless it finds a gain that the models missed."""
    row, successes = view.incumbent, 0
    # A poll that keeps creeping on is slower than the models, however little is left to gain.
    while successes < _POLL_SUCCESSES:
        before = view.incumbent
        yield POLL
        if poll_gained(view, stopping, row):
            return
        successes += view.incumbent != before
        # While the poll still gains a little, it needs its own frame to finish.
        if recipe.frame_follows and view.incumbent == before:
            yield Resize(0.0)


def poll_gained(view: ScaledView, stopping: Stopping, before: int) -> bool:
    history, after = view.history, view.incumbent
    if history.maxcv[before] > 0:
        return bool(history.maxcv[after] < 0.999 * history.maxcv[before])
    # A descent ends at its first negligible gains, so a few more of about that size are no news.
    return not stopping.is_negligible(1e-3 * (history.f[before] - history.f[after]), before)
