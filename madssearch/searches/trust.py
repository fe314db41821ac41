"""A trust-region descent that runs across search steps: where its centre is, and how far it trusts."""

from dataclasses import replace

import numpy as np

from madssearch.arrays import Array, Indices
from madssearch.searches.phases import POLL, Plan
from madssearch.searches.trust_fit import LocalFit, Miss, Recipe, Trial
from madssearch.searches.trust_shape import Ellipsoid, Logarithms
from madssearch.searches.view import ScaledView
from madssearch.state import Resize
from madssearch.tune import T


class Descent:
    """Its centre is the best point by a penalty function, so it may be slightly infeasible."""

    def __init__(
        self,
        view: ScaledView,
        recipe: Recipe,
        radius: float = 1.0,
        is_negligible=None,
        gives_up=None,
        noise=0.0,
    ) -> None:
        """`rival` is the best f of earlier descents; one that cannot reach it gives up early."""
        self._view, self._recipe, self._is_negligible = view, recipe, is_negligible
        self.centre = view.incumbent
        self._first_f = float(view.history.f[self.centre])
        self.region = Ellipsoid(view, Logarithms(view, recipe.logarithms), view.x, radius, np.eye(view.n))
        self.fit: LocalFit | None = None
        self._seen = len(view.history)
        self._rows: Indices = np.arange(self._seen)
        self._trials: list[Trial] = []
        self._miss: Miss | None = None
        self._doubts_geometry = False
        self._negligible = 0
        self._balanced = False
        self._proven = radius
        self._gives_up = gives_up
        self.errors = []
        self._noise = noise
        self._misjudged = 0.0
        """The recent share of steps that went wrong: near 0 where the outputs are smooth."""

    @property
    def stalled(self) -> bool:
        """Whether the models keep failing although the region has shrunk, as at a kink or in noise."""
        size = self.region.radius
        return self._misjudged > T("mis", 0.5) and size < T("stall", 0.005) * self._proven

    def run(self, stop_at_stall: bool = True) -> Plan:
        view = self._view
        idle = 0
        while True:
            centre = self.centre
            self._absorb()
            if (
                self._negligible >= T("negl", 3)
                or self.region.radius < T("rmin", 1e-8)
                or (stop_at_stall and self.stalled)
            ):
                return
            if self._gives_up(self):
                return
            if self._recipe.frame_follows:
                yield Resize(view.to_user_size(np.minimum(self.region.extent, 2)))
            idle = idle + 1 if centre == self.centre else 0
            if idle > T("idle", 2) * view.n + T("idle0", 6):
                idle = 0
                yield POLL
            elif batch := self._plan():
                yield view.to_user(np.array(batch))

    def _plan(self) -> list[Array]:
        view = self._view
        penalty = 1.0 if self.fit is None else self.fit.penalty
        fit = self.fit = LocalFit(self.region, self.centre, self._rows, self._recipe, penalty)
        self._rows = fit.nearby
        running = list(view.pending)
        batch: list[Array] = []
        wanted = view.state.batch_size

        def add(point: Array | None) -> bool:
            if point is not None and not any(np.array_equal(point, other) for other in batch):
                batch.append(point)
                return True
            return False

        young = fit.point_count <= view.n
        while (young or (self._doubts_geometry and wanted == 1)) and len(batch) < wanted:
            if not add(fit.geometry_step(running + batch, needed_only=True)):
                break
        self._doubts_geometry = False
        if len(batch) == wanted:
            return batch
        if not self._balanced and not young and self._recipe.ellipsoid:
            self._balanced = True
            self.region = self.region.balanced(fit.sensitivities())
            return self._plan() if not batch else batch

        underway = any(trial.fit.centre == self.centre for trial in self._trials)
        for size in (
            ()
            if underway
            else (1.0, T("big", 2.5), T("small", 0.4))[: 1 + (wanted - len(batch)) // int(T("per", 3))]
        ):
            trial = fit.model_step(self._miss, size)
            if trial is not None and add(trial.point):
                self._trials.append(trial)
            if trial is None or np.linalg.norm(trial.step) < 0.9 * size:
                break
        if not self._trials and not batch:
            found = add(fit.geometry_step(running, needed_only=True))
            self._scale_radius(T("nostep2", 0.8) if found else T("nostep", 0.3))
            self._negligible += not found
        # Spare workers look around the newest step, so that the next models know their slopes there.
        anchor = fit.region.to_local(self._trials[-1 if underway else 0].point) if self._trials else None
        while (batch or underway) and len(batch) < wanted:
            if not add(fit.geometry_step(running + batch, needed_only=False, anchor=anchor)):
                break
        return batch

    def _absorb(self) -> None:
        """Take in the evaluations since the last look, whoever asked for them."""
        view, history = self._view, self._view.history
        rows = np.arange(self._seen, len(history))
        self._seen, self._rows = len(history), np.concatenate([self._rows, rows])
        self._judge_trials(rows)
        if self.fit is None:
            best = view.incumbent
        else:
            usable = ~self.fit.is_bad(rows) & (history.c[rows][:, list(view.problem.unrelaxable)] <= 0).all(
                axis=1
            )
            candidates = np.array([self.centre, view.incumbent, *rows[usable]])
            best = int(candidates[self.fit.merit(self.fit.observed(candidates)).argmin()])
        if best != self.centre:
            self.centre = best
            self._rows = np.union1d(self._rows, [best])
            self.region = replace(self.region, centre=np.array(view.points[best]))

    def _judge_trials(self, rows: Indices) -> None:
        view = self._view
        running, verdicts, failed = [], [], []
        for trial in self._trials:
            match = rows[np.abs(view.points[rows] - trial.point).max(axis=1) < 1e-11][:1]
            if match.size and not trial.fit.is_bad(match)[0]:
                before, after = trial.fit.observed(np.array([trial.fit.centre, match[0]]))
                verdicts.append((float(trial.fit.merit(before) - trial.fit.merit(after)), after, trial))
            elif match.size:
                failed.append(trial)
            elif len(view.pending) and np.abs(view.pending - trial.point).max(axis=1).min() < 1e-11:
                running.append(trial)
        self._trials = running
        if verdicts:
            self._learn(*max(verdicts, key=lambda verdict: verdict[0]))
        elif failed:
            self._scale_radius(
                T("failshrink", 0.8) * min(1.0, float(np.linalg.norm(failed[0].step))) ** T("flp", 0.3)
            )
            self._doubts_geometry = bool(T("failgeo", 0))

    def _learn(self, gain: float, actual: Array, trial: Trial) -> None:
        """Trust the models as far as they have proved right."""
        fit = trial.fit
        slack = T("slack", 2) * self._noise / fit.f_slope
        ratio = (gain + slack) / (trial.gain + slack)
        self.errors.append(abs(gain - trial.gain) * fit.f_slope)
        length = float(np.linalg.norm(trial.step * (self._view.granularity == 0))) or float(
            np.linalg.norm(trial.step)
        )
        self._miss = Miss(np.abs(actual - trial.predicted)[1:], length * fit.region.radius)
        if T("debug", 0):
            h = self._view.history
            print(
                f"{len(h):4d} r={fit.region.radius:.2e} len={length:.2f} ratio={ratio:.2f} f={h.f[-1]:.8g} cv={h.maxcv[-1]:.1e} mu={fit.penalty:.1f} cond={np.linalg.cond(self.region.shape):.0f}",
                getattr(fit.model, "choice", ""),
                [f.count for f in fit._fences],
            )
        if ratio > T("good", 0.7):
            factor = max(T("keep", 0.5), length * (T("grow2", 3) if abs(ratio - 1) < 0.1 else T("grow", 2)))
        elif ratio > T("poor", 0.1):
            factor = max(T("keep", 0.5), length)
        else:
            factor = max(T("shrink", 0.6) * min(length, 1) ** T("lp", 0.7), T("minshrink", 0.2))
            self._doubts_geometry = True
        if trial.gain < slack and ratio > 0.1:
            factor, self._doubts_geometry = T("noisegrow", 1.2), True
        if abs(ratio - 1) < 0.1:
            self._proven = (
                min(fit.region.radius * max(length, 0.1), 1)
                if self._misjudged < T("prov", 0.2)
                else self._proven
            )
        self._misjudged += 0.2 * ((ratio <= 0.1) - self._misjudged)
        small = (
            self._is_negligible(max(trial.gain, gain) * fit.f_slope, self._view.history.f[self.centre])
            and factor < 1
        )
        self._negligible = self._negligible + 1 if small else 0
        if self._recipe.ellipsoid:
            curvatures = fit.curvatures(trial.multipliers) if fit.point_count > self._view.n + 1 else []
            self.region = self.region.reshaped(curvatures, trial.step if ratio > 0.7 else None)
        self._scale_radius(factor * fit.region.radius / self.region.radius)

    def _scale_radius(self, factor: float) -> None:
        view = self._view
        # No use in a region much larger than the bounds.
        largest = min(float((view.upper - view.lower).max()) * 2, 1e12)
        self.region = replace(self.region, radius=min(self.region.radius * factor, largest))
