"""The models around one centre, and the step that they suggest."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from madssearch.core.arrays import Array, Indices, Mask
from madssearch.models.local.failures import Fence, find_fences
from madssearch.models.local.likeliest import LocalModel
from madssearch.models.local.power_law import LogOrPlainModel
from madssearch.models.local.quadratic import QuadraticModel
from madssearch.searches.trust_region.shape import Ellipsoid
from madssearch.subproblems.trust_region import Domain, SmoothModel, Step, TrustRegionProblem

# Lengths are in trust radii.
# The most of a step's predicted gain that is given up for margins on the constraints.
_MARGIN_SHARE = 0.3
# Fences are flat, so they are fitted nearby only. A step goes this share of the way from the last good
# point to the first bad one.
_FENCE_REACH, _MOST_FENCES, _TOWARDS_FAILURE = 10.0, 4, 0.3
# A fence is ignored at least this often. One that is always heeded is never found to be chance.
_LEAST_DOUBT = 0.2


@dataclass(frozen=True)
class Recipe:
    """The ingredients of a trust-region search. docs/benchmarks.md shows what each one earns."""

    model_choice: bool = True
    """A kernel for each output, in place of plain quadratics."""
    transforms: bool = True
    logarithms: bool = True
    ellipsoid: bool = True
    fences: bool = True
    fitted_flags: bool = False
    """Fit pass/fail constraints as ±1 instead of fencing them: rougher, but it sees further."""
    margins: bool = True
    """Back off from a constraint by the error of the last prediction."""
    frame_follows: bool = True
    fallbacks: bool = True
    """Cutting planes at kinks, and a larger region in noise."""
    scout: bool = True
    """Forests that steer the exploring round failures and pass/fail constraints."""


class Model(SmoothModel, Protocol):
    def warp(self, values: Array) -> Array:
        """Outputs on the scale that the model predicts, which keeps their order and their signs."""
        ...

    def hessian(self, output: int) -> Array: ...


@dataclass(frozen=True, eq=False)
class Trial:
    """A model step that waits for its verdict."""

    fit: "LocalFit"
    point: Array
    step: Array
    predicted: Array
    gain: float
    """The predicted fall of the merit."""
    multipliers: Array
    size: float
    """The radius that it was allowed, in trust radii."""


@dataclass(frozen=True, eq=False)
class Miss:
    """The errors of the constraint models at the last step, and that step's length."""

    errors: Array
    length: float


@dataclass
class _FenceRecord:
    """How the run's points beyond a fence have fared. It starts at a guess of three in ten."""

    worked: float = 0.6
    tried: float = 2.0


def training_size(n: int) -> int:
    """Twice what a quadratic needs, but capped, so that a fit's cost has a limit."""
    return min((n + 1) * (n + 2) + 4, max(100, 3 * n))


class LocalFit:
    def __init__(self, region: Ellipsoid, centre: int, rows: Indices, recipe: Recipe, penalty: float) -> None:
        """`rows` are the candidates for the training set, failed ones included."""
        self.region, self.centre, self.penalty = region, centre, penalty
        self._view, self._recipe = region.view, recipe
        history, size = self._view.history, training_size(self._view.n)
        offsets = region.to_local(self._view.points[rows])
        order = np.argsort(np.einsum("ij,ij->i", offsets, offsets), kind="stable")
        self.nearby: Indices = rows[order][: 3 * size]
        offsets = offsets[order][: 3 * size]
        self._switches = self._find_switches() if recipe.fences else np.zeros(history.c.shape[1], dtype=bool)
        trained = np.flatnonzero(self._has_outputs(self.nearby))[:size]
        self.offsets = offsets[trained]
        self.model = self._fit(self.modelled(self.nearby[trained]))
        self._problem = TrustRegionProblem(self.model, self._view.n)
        self.f_slope = float(self._problem.slopes[0])
        bad = (history.failed[self.nearby] if recipe.fitted_flags else self.is_bad(self.nearby))[:size]
        self.promised = 0.0
        """What the last model step would have gained, in units of f, had there been no mesh."""
        self.fences: list[Fence] = []
        self._record: _FenceRecord = self._view.state.memory.setdefault("fence record", _FenceRecord())
        if recipe.fences and bad.any():
            near = offsets[:size]
            close = np.linalg.norm(near, axis=1) < _FENCE_REACH
            nearest_bad = near[bad & close][: 4 * (self._view.n + 1)]
            self.fences = find_fences(near[~bad & close], nearest_bad, _MOST_FENCES)

    @property
    def point_count(self) -> int:
        return len(self.offsets)

    def is_bad(self, rows: Indices) -> Mask:
        """Failed, or on the wrong side of a pass/fail constraint."""
        history = self._view.history
        bad: Mask = history.failed[rows] | (history.c[rows][:, self._switches] > 0).any(axis=1)
        return bad

    def check_fences(self, rows: Indices) -> None:
        """Learn from new rows whether failures mark a region or come by chance."""
        steps = self.region.to_local(self._view.points[rows])
        beyond = np.zeros(len(rows), dtype=bool)
        for fence in self.fences:
            beyond |= steps @ fence.normal >= fence.bad
        self._record.tried += np.count_nonzero(beyond)
        self._record.worked += np.count_nonzero(beyond & ~self.is_bad(rows))

    def heeded_fences(self) -> list[Fence]:
        """A random choice: a few bad points can always be fenced off, also if they failed by chance."""
        share = self._record.worked / self._record.tried
        rng = self._view.state.rng
        return [
            fence
            for fence in self.fences
            if share < 0.5 and rng.random() > max(share**fence.count, _LEAST_DOUBT)
        ]

    def observed(self, rows: Indices) -> Array:
        return self.model.warp(self.modelled(rows))

    def merit(self, outputs: Array) -> Array:
        """An exact penalty function, in trust radii."""
        merit: Array = outputs[..., 0] / self.f_slope + self.penalty * self._problem.violation(outputs)
        return merit

    def rank(self, points: Array) -> Indices:
        """Scaled points by predicted failure, then violation, then objective."""
        steps = self.region.to_local(points)
        outputs = self.model.predict(steps)
        risk = np.zeros(len(steps))
        for fence in self.fences:
            risk += fence.count * (steps @ fence.normal > fence.bad)
        return np.lexsort((outputs[:, 0], self._problem.violation(outputs), risk))

    def sensitivities(self) -> Array:
        """For each variable, its largest share in the slope of an output."""
        shares = np.abs(self.model.gradients(np.zeros(self._view.n))) / self._problem.slopes[:, None]
        largest: Array = shares.max(axis=0)
        return largest

    def curvatures(self, multipliers: Array) -> list[Array]:
        """The Hessians of f and the active constraints, weighted as in the Lagrangian."""
        weights = np.concatenate([[1.0], multipliers]) / self._problem.slopes
        return [weights[output] * self.model.hessian(int(output)) for output in np.flatnonzero(weights)]

    def model_step(self, miss: Miss | None, size: float = 1.0) -> Trial | None:
        """The best step within `size` radii, unless the models promise no gain."""
        problem, region = self._problem, self.region
        step = problem.solve(self.domain(size))
        predicted = self.model.predict(step.point)
        self._raise_penalty(predicted, step.multipliers)
        gain = float(self.merit(problem.origin) - self.merit(predicted))
        point, self.promised = step.point, gain * self.f_slope
        if gain > 0 and predicted.size > 1:
            rounding = self._rounding_margins(point)
            wishes = [rounding]
            if miss is not None and self._recipe.margins:
                wishes.insert(0, rounding + self._error_margins(step, predicted[1:], gain, miss))
            # Between the two sides of an equality there may be no room for a margin.
            backed_off = (problem.back_off(step, margins) for margins in wishes)
            point = next((moved for moved in backed_off if moved is not None), point)
        placed = region.to_mesh(point)
        point = region.to_local(placed)
        predicted = self.model.predict(point)
        gain = float(self.merit(problem.origin) - self.merit(predicted))
        if gain <= 1e-9 or not self._view.is_new(placed)[0]:
            return None
        return Trial(self, placed, point, predicted, gain, step.multipliers, size)

    def domain(self, size: float = 1.0) -> Domain:
        """The region at `size` times its radius, inside the fences."""
        domain, fences = self.region.domain(size), self.heeded_fences()
        limits = [fence.good + _TOWARDS_FAILURE * (fence.bad - fence.good) for fence in fences]
        matrix = np.vstack([domain.matrix, *(fence.normal for fence in fences)])
        return replace(domain, matrix=matrix, limit=np.concatenate([domain.limit, limits]))

    def modelled(self, rows: Indices) -> Array:
        """f from its value at the centre, and the constraints with the pass/fail ones out of the way."""
        values = self._view.outputs(rows)
        values[:, 0] -= self._view.history.f[self.centre]
        flags = values[:, 1:][:, self._switches]
        values[:, 1:][:, self._switches] = np.where((flags > 0) & self._recipe.fitted_flags, 1.0, -1.0)
        return values

    def _fit(self, values: Array) -> Model:
        logs, transforms = self.region.logs, self._recipe.transforms
        if not self._recipe.model_choice:
            return QuadraticModel(self.offsets, values)
        if logs.any:
            to_logs = self.region.axes / logs.per_log[:, None]
            return LogOrPlainModel(self.offsets, values, to_logs, logs.logged, transforms=transforms)
        return LocalModel(self.offsets, values, transforms=transforms)

    def _has_outputs(self, rows: Indices) -> Mask:
        """A run that fails a pass/fail check may stop early, and then prints the same f each time."""
        failed, bad = self._view.history.failed[rows], self.is_bad(rows)
        flagged_f = self._view.history.f[rows[bad & ~failed]]
        return ~failed if np.unique(flagged_f).size > max(1, flagged_f.size / 2) else ~bad

    def _find_switches(self) -> Mask:
        """The constraints that the centre passes and that seem to say only pass or fail."""
        history = self._view.history
        c = history.c[self.nearby[~history.failed[self.nearby]]]
        passing, highest = history.c[self.centre], c.max(axis=0)
        two_valued = ((c == passing) | ((c == highest) & (c > 0))).all(axis=0)
        # Two values alone could be a young run of a constraint on one variable.
        flag_like = np.isin(passing, (0, -1)) & ((highest <= 0) | (highest == 1))
        flag_like[list(self._view.problem.unrelaxable)] = True
        switches: Mask = two_valued & flag_like & (passing <= 0)
        return switches

    def _error_margins(self, step: Step, predicted_c: Array, gain: float, miss: Miss) -> Array:
        """The last errors, which fall with the square of the step, as far as the gain pays for them."""
        shortening = min(1.0, float(np.linalg.norm(step.point)) * self.region.radius / miss.length)
        wanted = miss.errors * shortening**2
        prices = np.maximum(step.multipliers, 0.1 * (predicted_c + wanted > 0))
        cost = float(prices @ (wanted / self._problem.slopes[1:]))
        return wanted * min(1.0, _MARGIN_SHARE * gain / max(cost, 1e-100))

    def _rounding_margins(self, point: Array) -> Array:
        """What projection onto the mesh, by half a cell in each variable, can add to each constraint."""
        view, region = self._view, self.region
        cell = view.mesh * (view.granularity == 0) / region.logs.stretch(region.centre)
        slopes = np.abs(self.model.gradients(point)[1:] @ region.inverse)
        margins: Array = 0.6 * slopes @ cell + 1e-9 * self._problem.slopes[1:]
        return margins

    def _raise_penalty(self, predicted: Array, multipliers: Array) -> None:
        """Keep the penalty exact, and high enough that a step back to feasibility is a gain."""
        problem = self._problem
        restored = problem.violation(problem.origin) - problem.violation(predicted)
        rise = (predicted[0] - problem.origin[0]) / self.f_slope
        self.penalty = max(
            1.0,
            0.5 * self.penalty,
            1.5 * min(float(np.linalg.norm(multipliers)), 100),
            float(2 * rise / restored) if restored > 1e-12 else 0.0,
        )
