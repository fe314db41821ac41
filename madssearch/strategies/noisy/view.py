"""A view of random outputs: its history holds estimates of the means, one row for each point."""

import numpy as np

from madssearch.core.arrays import Array, Indices, Mask
from madssearch.engine.run import Run, Steps
from madssearch.engine.settings import Settings
from madssearch.engine.view import View
from madssearch.problem.problem import Problem
from madssearch.records.exchange import CONFIRM, Evaluation
from madssearch.records.history import revise
from madssearch.strategies.noisy import tuning
from madssearch.strategies.noisy.evidence import Evidence
from madssearch.strategies.noisy.region import SamplingRegion
from madssearch.strategies.noisy.replications import Replications
from madssearch.strategies.noisy.surface import Surface

REPEAT, REGRESSION = "repeat", "regression"


class MeanView(View):
    """It keeps the confirming draws apart, and hides the part of the budget that is kept back for them."""

    def __init__(self, run: Run, problem: Problem, settings: Settings) -> None:
        super().__init__(run, problem, settings)
        self.confidence = problem.confidence
        self.replications, self.evidence = Replications(), Evidence(problem)
        self.surface: Surface | None = None
        self.centre: int | None = None
        """The row of the best point. Only a step, or a clearly better row, takes its place."""
        self.errors: Array = np.empty((0, 0))
        """The standard errors of f and c in the rows of the last fit."""
        self.kept = 0.0
        """The share of the budget that is kept back."""
        self.confirmed_at = 0
        """A resumed front has had its confirmation. The share is of the budget after so many evaluations."""
        self.is_confirming = self.missed_target = False
        self.multipliers: Array | None = None
        """Those of the inequalities, once the confirmation has chosen a point."""
        self._fitted_at = 0

    @property
    def best(self) -> int | None:
        return super().best if self.centre is None else self.centre

    @property
    def random(self) -> Mask:
        """Which of f and c have been seen to vary at one point."""
        confirmed = self.evidence.replications.varies
        return self.replications.varies | confirmed if confirmed.size else self.replications.varies

    @property
    def evals_left(self) -> float:
        if not self.kept:
            return super().evals_left
        if self.run.seconds_left < self.kept * (self.settings.max_time or 0):
            return 0
        if self.run.max_evals == np.inf:
            return np.inf
        fewest = min(tuning.FEWEST_DRAWS, self.run.max_evals // 3)
        return super().evals_left - max(int(self.kept * (self.run.max_evals - self.confirmed_at)), fewest)

    @property
    def unfitted(self) -> int:
        """How many evaluations the models have not seen."""
        return len(self.run.archive) - self._fitted_at

    def replicate(self, points: Array, source: str) -> Steps[None]:
        """Evaluate all the points, known ones too. Asynchronous workers may still be at the last of them."""
        # Points that count as one must be one, or an exact output would seem to vary.
        rows = [self.row_of(point) for point in points] if source != CONFIRM else []
        points, first = points.copy(), 0
        for index, row in enumerate(rows):
            points[index] = points[index] if row is None else self.history.x[row]
        while first < len(points):
            before = len(self.run.archive) + len(self.pending)
            yield from self.request(points[first : first + self.batch_size], source)
            # A journal may answer with other rows than those asked for, and then the plan is out of date.
            if len(self.run.archive) + len(self.pending) - before > self.batch_size:
                return
            first += self.batch_size

    def fit(self, region: SamplingRegion, earlier: Surface | None) -> Surface:
        """Fit the models in this region, and bring the estimates up to date."""
        # A fit of a handful of points is a worse start for the next one than none.
        is_settled = earlier is not None and len(earlier.rows) > 2 * (len(region.shape) + 1)
        surface = Surface(
            region, self.history, self.replications, self.random, earlier if is_settled else None
        )
        rows = surface.rows
        values, errors = surface.estimate(self.history.x[rows], self.replications.means(rows), fitted=True)
        revise(self.history, rows, values)
        self.errors = np.full((len(self.history), values.shape[1]), np.nan)
        self.errors[rows] = errors
        self.surface, self._fitted_at = surface, len(self.run.archive)
        return surface

    def outputs(self, rows: Indices | int) -> Array:
        """The estimates of f and c."""
        return np.concatenate([self.history.f[rows][..., None], self.history.c[rows]], axis=-1)

    def _has_reached_target(self) -> bool:
        if (
            self.surface is None
            or self.is_confirming
            or self.missed_target
            or self.settings.f_target == -np.inf
        ):
            return False
        surface, rows = self.surface, np.arange(len(self.errors))
        worst = surface.standard_form(self.outputs(rows)) + tuning.CLEAR * self.errors[:, surface.sides]
        return bool(((worst[:, 0] <= self.settings.f_target) & (worst[:, 1:] <= 0).all(axis=1)).any())

    def is_copy(self, evaluation: Evaluation) -> bool:
        return False

    def enter(self, evaluation: Evaluation) -> int | None:
        if evaluation.source != CONFIRM:
            return self._add_draw(evaluation)
        outputs = evaluation.outputs
        self.evidence.add(evaluation.x, None if outputs.failed else np.append(outputs.f, outputs.c))
        return None

    def _add_draw(self, evaluation: Evaluation) -> int | None:
        if (row := self.row_of(evaluation.x)) is None and (row := super().enter(evaluation)) is None:
            return None
        if not (outputs := evaluation.outputs).failed:
            self.replications.add(row, np.append(outputs.objectives, outputs.c))
            # After a regression's point a fit follows before anything reads its row.
            if evaluation.source != REGRESSION or self.history.failed[row]:
                self._update(row)
        return row

    def _update(self, row: int) -> None:
        """The estimate of a row that has had a draw since the last fit."""
        rows, x = np.array([row]), self.history.x[row]
        means = self.replications.means(rows)
        if self.surface is None or not self.surface.region.shares_labels(x):
            revise(self.history, rows, means.values, self.run.archive.history.objectives.shape[1])
        elif means.counts[0] == 1:
            revise(self.history, rows, self.surface.estimate(x[None], means, fitted=False)[0])
