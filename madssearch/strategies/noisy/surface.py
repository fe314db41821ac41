"""The response surface of a noisy run: its models in a region, and the steps that they suggest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from madssearch.core.arrays import Array, Mask
from madssearch.models.local.regression import Means, Regression
from madssearch.models.local.separation import cuts, separating_planes
from madssearch.models.local.taylor import TaylorModel
from madssearch.problem.outputs import pass_fail
from madssearch.records.history import History
from madssearch.strategies.noisy import tuning
from madssearch.strategies.noisy.region import SamplingRegion
from madssearch.strategies.noisy.replications import Replications
from madssearch.subproblems.sqp import Differenced, Domain, ModelStep, Subproblem


@dataclass(frozen=True, eq=False)
class SurfaceStep:
    """The models' best point in a ball."""

    x: Array
    z: Array
    multipliers: Array
    """1 for f, then each inequality's multiplier."""
    is_feasible: bool
    """Whether the models see every constraint met there."""


class Surface:
    """Outputs are f and c as returned. `standard_form` turns them into f and the inequalities."""

    def __init__(
        self,
        region: SamplingRegion,
        history: History,
        replications: Replications,
        random: Mask,
        earlier: "Surface | None",
    ) -> None:
        self.region, self.random, self.history = region, random, history
        self._size = len(history)
        self.proximal_weight = 0.0
        """A curvature that holds steps to the centre, so that they do not follow the errors of the slopes."""
        rows = self.rows = replications.rows[region.shares_labels(history.x[replications.rows])]
        """Those that have worked and have the region's labels."""
        z = region.coordinates(history.x[rows])
        distance = np.linalg.norm(z, axis=1)
        count = max(np.count_nonzero(distance < tuning.FURTHEST), tuning.FEWEST_ROWS * (z.shape[1] + 1))
        near = np.sort(np.argsort(distance, kind="stable")[: min(count, tuning.MOST_ROWS)])
        means = replications.means(rows[near])
        self.model: Regression = Regression(z[near], means, random, earlier.model if earlier else None)
        origin = np.zeros((1, z.shape[1]))
        self.noise: Array = np.sqrt(self.model.noise(origin)[0])
        """The standard deviation of a replication at the centre."""
        self.sides = np.append(0, history.sides[0] + 1)
        """The output behind each column of `standard_form`."""
        unrelaxable = region.problem.unrelaxable
        flags = pass_fail(history.c[rows], unrelaxable) & ~random[history.objectives.shape[1] :]
        self.flags: Mask = np.append(False, flags)[self.sides]
        """The columns of `standard_form` that only pass or fail. Cuts describe them, not polynomials."""

    def standard_form(self, outputs: Array) -> Array:
        return np.concatenate([outputs[..., :1], self.history.as_inequalities(outputs[..., 1:])], axis=-1)

    def estimate(self, points: Array, means: Means, *, fitted: bool) -> tuple[Array, Array]:
        """The outputs' means and standard errors, from the points' own replications and those around them.

        `fitted` says whether the models have seen these replications.
        """
        z = self.region.coordinates(points).clip(-1e6, 1e6)
        residuals = means.values - self.model.predict(z)
        own, remainder = self.model.noise(z) / means.counts[:, None], self.model.remainder(z)
        variance = self.model.variance(z)
        whole = own + remainder + (0 if fitted else variance) + 1e-300
        # Beyond the models' rows, or against a point that they are clearly wrong about, they get no weight.
        is_within = variance < own + remainder if fitted else True
        share = ((residuals**2 < tuning.SURPRISE**2 * whole) & is_within) * own / whole
        errors = (1 - share) * own + (share**2 * variance if fitted else 0)
        return means.values - share * residuals, np.sqrt(errors)

    def derivatives(self, z: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian of each column of `standard_form`, by long differences."""
        coupled = z.size <= tuning.MOST_COUPLED
        model = TaylorModel(lambda steps: self._predict(z + steps), z.size, tuning.DIFFERENCE, coupled)
        return model.slopes, model.hessians

    @cached_property
    def slopes(self) -> Array:
        """About how much each column of `standard_form` changes across the region."""
        n = self.region.shape.shape[0]
        values = self._predict(np.vstack([np.zeros(n), np.eye(n), -np.eye(n)]))
        changes = np.abs(values[1:] - values[0])
        slopes: Array = np.linalg.norm(np.maximum(changes[:n], changes[n:]), axis=0)
        return slopes

    @cached_property
    def slope_errors(self) -> Array:
        """For each output, the typical standard error of its slope along one coordinate."""
        n = self.region.shape.shape[0]
        covariance = self.model.covariance_of_changes(tuning.DIFFERENCE * np.eye(n), np.zeros(n))
        errors: Array = np.sqrt(np.trace(covariance, axis1=1, axis2=2) / max(n, 1)) / tuning.DIFFERENCE
        return errors

    @cached_property
    def cuts(self) -> tuple[Array, Array]:
        """A z ≤ b that keeps off the failed points and broken flags, where these lie to one side."""
        history, n = self.history, self.region.shape.shape[0]
        z = self.region.coordinates(history.x[: self._size])
        bad = (history.failed | (history.inequalities[:, self.flags[1:]] > 0).any(axis=1))[: self._size]
        distance = np.linalg.norm(z, axis=1)
        order = np.argsort(distance, kind="stable")
        order = order[(distance[order] < tuning.CUT_REACH) & self.region.shares_labels(history.x[order])]
        good, bad_rows = order[~bad[order]], order[bad[order]][: tuning.MOST_BAD]
        planes = separating_planes(z[good], z[bad_rows], n + 1) if len(good) and len(bad_rows) > 1 else []
        # Failures that strike at random share no plane.
        return cuts([plane for plane in planes if plane.count >= max(2, tuning.CUT_SHARE * len(bad_rows))], n)

    def move(
        self, x: Array, radius: float, shift: Array | float = 0.0, *, keep_grids: bool = False
    ) -> SurfaceStep:
        """The best point within `radius` of x, with `shift` added to the columns of `standard_form`."""
        if not (start := self.region.coordinates(x)).size:
            return SurfaceStep(x, start, np.eye(1, self.sides.size)[0], True)
        subproblem = Subproblem(Differenced(self._shifted(start, shift)), start.size)
        domain = self._domain(x, radius, keep_grids)
        step = subproblem.solve(domain)
        multipliers = np.append(1.0, step.multipliers * subproblem.slopes[0] / subproblem.slopes[1:])
        left = subproblem.violation(self._shifted(start, shift)(step.point[None])[0])
        return SurfaceStep(self._place(x, step.point), start + step.point, multipliers, bool(left < 1e-3))

    def back_off(self, x: Array, radius: float, shift: Array) -> Array:
        """The nearest point to x that meets the shifted constraints, or x if there is none close by."""
        if not (start := self.region.coordinates(x)).size:
            return x
        domain = self._domain(x, radius, keep_grids=True)
        subproblem = Subproblem(Differenced(self._shifted(start, shift)), start.size)
        none = np.zeros(self.sides.size - 1)
        found = subproblem.back_off(ModelStep(np.zeros(start.size), none, domain), none)
        return x if found is None else self._place(x, found)

    def _domain(self, x: Array, radius: float, keep_grids: bool) -> Domain:
        normals, limits = self.cuts
        # A point that has worked is never cut off.
        slack = np.maximum(limits - normals @ self.region.coordinates(x), 0)
        domain = self.region.at(x).domain(radius, (normals, slack))
        fixed = keep_grids & (domain.grid > 0)
        return replace(domain, lower=domain.lower * ~fixed, upper=domain.upper * ~fixed)

    def _place(self, x: Array, step: Array) -> Array:
        point = self.region.at(x).points(step[None])[0]
        return point if np.abs(step).max() > 1e-12 and self.region.problem.allows(point) else x

    def _shifted(self, start: Array, shift: Array | float) -> Callable[[Array], Array]:
        def predict(steps: Array) -> Array:
            z = start + steps
            values = self._predict(z) + shift
            values[:, 0] += 0.5 * self.proximal_weight * (z**2).sum(axis=1)
            values[:, self.flags] = -1.0
            return values

        return predict

    def _predict(self, z: Array) -> Array:
        values = self.model.predict(z)
        return self.standard_form(values) if self.region.problem.equalities else values
