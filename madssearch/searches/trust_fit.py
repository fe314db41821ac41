"""The models around one centre, and the points that they suggest."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from madssearch.arrays import Array, Indices, Mask
from madssearch.models.failures import find_fences
from madssearch.models.local import LocalModel
from madssearch.models.power_law import LogOrPlainModel
from madssearch.models.quadratic import QuadraticModel
from madssearch.searches.trust_shape import Ellipsoid
from madssearch.subproblems.trust_region import Domain, SmoothModel, TrustRegionProblem
from madssearch.tune import T


@dataclass(frozen=True)
class Recipe:
    """The ingredients of a trust-region search. docs/benchmarks.md shows what each one earns."""

    model_choice: bool = True
    """A kernel and a transform for each output, in place of plain quadratics."""
    logarithms: bool = True
    ellipsoid: bool = True
    fences: bool = True
    margins: bool = True
    """Back off from a constraint by the error of the last prediction."""
    frame_follows: bool = True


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


@dataclass(frozen=True, eq=False)
class Miss:
    """The errors of the constraint models at the last step, and that step's length."""

    errors: Array
    length: float


def training_size(n: int) -> int:
    """Half as many again as a quadratic needs, but capped, so that a fit's cost has a limit."""
    return int(min(T("pq", 2) * (n + 1) * (n + 2) / 2 + T("pn0", 4), max(T("cap", 100), T("capn", 3) * n)))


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
        trained = np.flatnonzero(~history.failed[self.nearby])[:size]
        self._offsets = offsets[trained]
        self._switches = self._find_switches() if recipe.fences else np.zeros(history.c.shape[1], dtype=bool)
        self.model = self._fit(self._modelled(self.nearby[trained]))
        self._problem = TrustRegionProblem(self.model, self._view.n)
        self.f_slope = float(self._problem.slopes[0])
        bad = self.is_bad(self.nearby[:size])
        self._fences = []
        if recipe.fences and bad.any():
            near = offsets[:size]
            close = np.linalg.norm(near, axis=1) < T("fencereach", 10)
            self._fences = find_fences(
                near[~bad & close],
                near[bad & close][: int(T("fencepts", 4) * self._view.n + 4)],
                int(T("fences", 4)),
            )

    @property
    def point_count(self) -> int:
        return len(self._offsets)

    def is_bad(self, rows: Indices) -> Mask:
        """Failed, or on the wrong side of a pass/fail constraint."""
        history = self._view.history
        bad: Mask = history.failed[rows] | (history.c[rows][:, self._switches] > 0).any(axis=1)
        return bad

    def observed(self, rows: Indices) -> Array:
        return self.model.warp(self._modelled(rows))

    def merit(self, outputs: Array) -> Array:
        """An exact penalty function, in trust radii."""
        merit: Array = outputs[..., 0] / self.f_slope + self.penalty * self._problem.violation(outputs)
        return merit

    def rank(self, points: Array) -> Indices:
        """Scaled points by predicted failure, then violation, then objective."""
        steps = self.region.to_local(points)
        outputs = self.model.predict(steps)
        risk = sum(
            ((steps @ fence.normal > fence.bad) * fence.count for fence in self._fences), np.zeros(len(steps))
        )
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
        step = problem.solve(
            self._fenced(region.domain(size)), np.zeros(self._view.n), np.zeros(self._switches.size)
        )
        predicted = self.model.predict(step.point)
        self._raise_penalty(predicted, step.multipliers)
        gain = float(self.merit(problem.origin) - self.merit(predicted))
        point = step.point
        if gain > 0 and predicted.size > 1:
            margins = self._rounding_margins(point)
            if miss is not None and self._recipe.margins:
                # The error of a model grows with the square of the step, and the margins cost part of the gain.
                wanted = (
                    T("kappa", 1.0)
                    * miss.errors
                    * min(1, np.linalg.norm(point) * region.radius / miss.length) ** 2
                )
                cost = np.maximum(step.multipliers, 0.1 * (predicted[1:] + wanted > 0)) @ (
                    wanted / problem.slopes[1:]
                )
                margins += wanted * min(1, T("share", 0.3) * gain / max(cost, 1e-300))
            if (predicted[1:] + margins > 0).any():
                point = problem.solve(step.domain, point, margins).point
        placed = region.to_mesh(point)
        point = region.to_local(placed)
        predicted = self.model.predict(point)
        gain = float(self.merit(problem.origin) - self.merit(predicted))
        if gain <= 1e-9 or not self._view.is_new(placed)[0]:
            return None
        return Trial(self, placed, point, predicted, gain, step.multipliers)

    def geometry_step(
        self, planned: list[Array], *, needed_only: bool, anchor: Array | None = None
    ) -> Array | None:
        """A point in the direction that the known and the `planned` points say least about."""
        region, n = self.region, self._view.n
        anchor = np.zeros(n) if anchor is None else anchor
        domain = self._fenced(region.domain())
        movable = domain.lower < domain.upper
        if not movable.any():
            return None
        known = np.vstack([self._offsets, region.to_local(np.reshape(planned, (-1, n)))]) - anchor
        lengths = np.maximum(np.linalg.norm(known, axis=1), 1e-12)
        # What a point says about the slope at the centre fades with its distance.
        weighted = (
            known[:, movable]
            * (np.minimum(1, T("near", 3.0) / lengths) ** 2 / np.maximum(lengths, 1))[:, None]
        )
        cover, axes = np.linalg.eigh(weighted.T @ weighted)
        enough = T("geo", 0.2) ** 2
        if needed_only and cover[0] > enough:
            return None
        # Along the variables themselves there is always room, even in a corner of the bounds.
        directions = np.zeros((min(2, len(cover)), n))
        directions[:, movable] = axes[:, :2].T
        directions = np.vstack(
            [(region.inverse / np.linalg.norm(region.inverse, axis=0)).T[movable], directions]
        )
        if not needed_only:
            directions = np.vstack(
                [directions, self._view.state.rng.normal(size=(n, n)) * movable / np.sqrt(n)]
            ) * T("fill", 0.2)
        steps = np.clip(np.vstack([directions, -directions]), domain.lower, domain.upper)
        overshoot = steps @ domain.matrix.T / np.maximum(domain.limit - domain.matrix @ anchor, 1e-12)
        points = region.to_mesh(anchor + steps / np.maximum(overshoot.max(axis=1, initial=0), 1)[:, None])
        steps = region.to_local(points)
        news = (((steps - anchor)[:, movable] @ axes) ** 2 / (cover + 0.01 * enough)).sum(axis=1)
        news *= self._view.is_new(points) & ~(points[:, None] == np.reshape(planned, (-1, n))).all(
            axis=2
        ).any(axis=1)
        if news.max() <= (0.2 / enough if needed_only else 0):
            return None
        good = np.flatnonzero(news > T("gtie", 0.7) * news.max())
        return np.array(points[good[self.merit(self.model.predict(steps[good])).argmin()]])

    def _fit(self, values: Array) -> Model:
        logs = self.region.logs
        if not self._recipe.model_choice:
            return QuadraticModel(self._offsets, values)
        if logs.any:
            return LogOrPlainModel(
                self._offsets, values, self.region.axes / logs.per_log[:, None], logs.logged
            )
        return LocalModel(self._offsets, values)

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

    def _modelled(self, rows: Indices) -> Array:
        """f from its value at the centre, and the constraints with the pass/fail ones out of the way."""
        values = self._view.outputs(rows)
        values[:, 0] -= self._view.history.f[self.centre]
        values[:, 1:][:, self._switches] = -1.0
        return values

    def _fenced(self, domain: Domain) -> Domain:
        # The fewer failures stand behind a fence, the likelier they were chance, and the oftener it is ignored.
        rng = self._view.state.rng
        fences = [fence for fence in self._fences if rng.random() > T("ignore", 0.3) ** fence.count]
        limits = [fence.good + T("theta", 0.3) * (fence.bad - fence.good) for fence in fences]
        matrix = np.vstack([domain.matrix, *(fence.normal for fence in fences)])
        return replace(domain, matrix=matrix, limit=np.concatenate([domain.limit, limits]))

    def _rounding_margins(self, point: Array) -> Array:
        """What projection onto the mesh can add to each constraint."""
        view, region = self._view, self.region
        cell = view.mesh * (view.granularity == 0) / region.logs.stretch(region.centre)
        slopes = np.abs(self.model.gradients(point)[1:] @ region.inverse)
        margins: Array = T("round", 0.6) * slopes @ cell + 1e-9 * self._problem.slopes[1:]
        return margins

    def _raise_penalty(self, predicted: Array, multipliers: Array) -> None:
        """Keep the penalty exact, and high enough that a step back to feasibility is a gain."""
        problem = self._problem
        restored = problem.violation(problem.origin) - problem.violation(predicted)
        rise = (predicted[0] - problem.origin[0]) / self.f_slope
        self.penalty = max(
            T("mu0", 1.0),
            T("decay", 0.5) * self.penalty,
            T("mul", 1.5) * min(float(np.linalg.norm(multipliers)), 100),
            float(2 * rise / restored) if restored > 1e-12 else 0.0,
        )
