"""Descent where differences drown in noise: step on the response surface, and sample around the step."""

import numpy as np

from madssearch.core.arrays import Array
from madssearch.engine.run import Steps
from madssearch.records.ranking import best_first
from madssearch.strategies.noisy import tuning
from madssearch.strategies.noisy.region import SamplingRegion
from madssearch.strategies.noisy.surface import SurfaceStep
from madssearch.strategies.noisy.view import REGRESSION, MeanView

# After a turn of the searches, or with stored rows, the region takes up to so many changes to catch up.
_CATCH_UP_STEPS = 6
# Each fit around a rival may show a better one still.
_RIVALS = 3


class Refiner:
    """Keeps the run's centre, its region and the share of the budget that is kept back."""

    def __init__(self, view: MeanView, row: int) -> None:
        self._view, self._centre = view, row
        self.region = SamplingRegion.first(view.problem, view.history.x[row])
        self.resolution: Array = np.zeros(view.problem.n)
        """For each variable, about the shortest step whose effect on a random output exceeds the noise."""
        self._surface = view.fit(self.region, None)
        self._move: SurfaceStep | None = None
        self._multipliers: Array | None = None
        self._went_wrong = False
        self._rise, self._proximal = tuning.RISE, tuning.PROXIMAL
        self._last_step = np.zeros(len(self.region.shape))
        self.gain_left = np.inf
        """What a better position may still gain, by the models and the errors of their slopes."""
        self.margin_cost = 0.0
        """What a margin of one standard deviation of a draw on every limit would cost in f."""
        self.is_rough = True
        """Whether the models' remainder exceeds the noise."""
        self.refit()

    @property
    def standing(self) -> tuple[float, float]:
        """How far the centre is from feasible, and the f that the models predict once it meets the limits."""
        surface = self._surface
        limits = surface.standard_form(self._view.outputs(self._centre))
        lagrangian = (self._move or surface.move(surface.region.x, tuning.STEP)).multipliers @ limits
        return float(np.linalg.norm(self._excess(limits))), float(lagrangian)

    def refit(self) -> None:
        """This also makes its centre the run's."""
        view = self._view
        self._surface, self._move = view.fit(self.region, self._surface), None
        for _ in range(_RIVALS):
            if (rival := self._rival()) is None:
                break
            self._centre, self.region = rival, self.region.at(view.history.x[rival])
            self._surface = view.fit(self.region, self._surface)
        view.centre, surface = self._centre, self._surface
        multipliers = np.eye(1, surface.sides.size)[0] if self._multipliers is None else self._multipliers
        error = float(np.linalg.norm(multipliers * surface.slope_errors[surface.sides]))
        surface.proximal_weight = self._proximal * error
        limits, noise = surface.standard_form(view.outputs(self._centre)), surface.noise[surface.sides]
        is_bound = ((noise > 0) & (limits > -2 * noise))[1:].any()
        view.kept = tuning.CONFIRM_SHARE if is_bound else tuning.CONFIRM_SHARE_IF_FREE
        self.resolution = self._resolution()

    def catch_up(self) -> None:
        """Shrink the region to suit a centre that it has not followed step by step."""
        self.refit()
        for _ in range(_CATCH_UP_STEPS):
            if self.adapt(may_grow=False, most=3.0) > 0.5:
                break
            self.refit()

    def round(self) -> Steps[None]:
        view, surface = self._view, self._surface
        move = self._move or surface.move(surface.region.x, tuning.STEP)
        yield from view.replicate(move.x[None], REGRESSION)
        yield from view.wait_for(move.x)
        row = view.row_of(move.x)
        self._went_wrong = row is None or not self._accepts(row, move)
        if row is not None and not self._went_wrong:
            self._damp(move)
            view.centre = self._centre = row
            self.region = self.region.at(view.history.x[row])
        elif self._went_wrong:
            self.region = self.region.stretched(tuning.SHRINK * np.eye(move.z.size))
        is_long = np.linalg.norm(move.z) > tuning.LONG_STEP
        share = tuning.ROUND_SHARE_IF_MOVING if is_long else tuning.ROUND_SHARE
        count = int(max(move.z.size + 1, share * len(view.run.archive)))
        count += -(count + 1) % view.batch_size
        samples = self.region.sample(view.rng, count, self._cuts())
        yield from view.replicate(np.vstack([self.region.x, samples]), REGRESSION)

    def adapt(self, *, may_grow: bool = True, most: float = tuning.MOST_CHANGE) -> float:
        """Fit the region to the curvature and the noise. Gives the factor of the axis that shrank most."""
        surface = self._surface
        move = self._move = surface.move(surface.region.x, tuning.STEP)
        if not move.z.size:
            return 1.0
        gradients, hessians = surface.derivatives(np.zeros(move.z.size))
        noise, on_surface = surface.noise[surface.sides], np.eye(1, move.z.size)
        remainder = np.sqrt(surface.model.remainder(on_surface)[0])[surface.sides]
        multipliers = move.multipliers * ~surface.flags
        self._multipliers = multipliers if move.is_feasible else None
        if not move.is_feasible:
            limits = surface.standard_form(self._view.outputs(self._centre))
            multipliers = np.append(0, limits[1:] > 0) * ~surface.flags / (surface.slopes + 1e-300)
        sigma = float(np.linalg.norm(multipliers * noise) + 1e-9 * (multipliers @ surface.slopes)) + 1e-100
        roughness = float(np.linalg.norm(multipliers * remainder)) / sigma
        self.is_rough = roughness > 1
        change = 0.5 if self.is_rough else 2 if roughness < tuning.SMOOTH and may_grow else 1
        rise = self._rise = float(np.clip(change * self._rise, tuning.LEAST_RISE, tuning.MOST_RISE))
        self.margin_cost = float(multipliers[1:] @ noise[1:])
        before, after = surface.model.predict(np.array([0 * move.z, move.z]))[:, 0]
        error = np.linalg.norm(multipliers * surface.slope_errors[surface.sides]) * move.z.size**0.5
        is_inside = move.is_feasible and np.linalg.norm(move.z) < 0.5 * tuning.STEP and not self.is_rough
        self.gain_left = float(abs(after - before) + error) if is_inside else np.inf
        bends, axes = np.linalg.eigh(np.tensordot(multipliers, hessians, 1))
        metric = (axes * np.abs(bends)) @ axes.T / (2 * rise * sigma)
        across = np.vstack([multipliers[1:, None] * gradients[1:], np.diag(multipliers @ gradients)])
        across /= tuning.ACROSS * sigma
        length = float(np.linalg.norm(move.z))
        is_travelling = length > 0.9 * tuning.STEP and not self._went_wrong
        if not is_travelling:
            metric += across.T @ across
        sizes, axes = np.linalg.eigh(metric)
        growth = most if may_grow and not self._went_wrong else 1
        factors = (1 / np.sqrt(np.maximum(sizes, 1e-9))).clip(1 / most, growth)
        if self.is_rough and not self.region.has_grids:
            # Models that fit badly may miss the curvature of the very axis that is too long.
            factors[0] = min(factors[0], tuning.ROUGH_SHRINK)
            factors = np.minimum(factors, 1)
        if is_travelling:
            # A step that the region cuts short is no reason to narrow it along the way.
            along = (axes.T @ move.z / length) ** 2
            factors = np.maximum(factors, factors ** (1 - along) * (most if may_grow else 1) ** along)
        self.region = self.region.stretched((axes * factors) @ axes.T)
        return float(factors.min())

    def _damp(self, move: SurfaceStep) -> None:
        shape = self._surface.region.shape
        last = np.linalg.solve(shape, self._last_step)
        turns_back = move.z @ last < tuning.TURN_BACK * np.linalg.norm(move.z) * np.linalg.norm(last)
        if turns_back and np.linalg.norm(move.z) > tuning.LONG_STEP:
            self._proximal *= 2
        else:
            self._proximal = max(tuning.PROXIMAL_DECAY * self._proximal, tuning.PROXIMAL)
        self._last_step = shape @ move.z

    def _accepts(self, row: int, move: SurfaceStep) -> bool:
        """Unless the step's own draw shows clearly that it is worse than the centre."""
        view, surface = self._view, self._surface
        if view.history.failed[row] or row == self._centre:
            return row == self._centre
        new = surface.standard_form(view.replications.means(np.array([row])).values[0])
        old, noise = surface.standard_form(view.outputs(self._centre)), surface.noise[surface.sides]
        if (new > np.maximum(old, 0))[surface.flags].any():
            return False
        before, after = (float(np.linalg.norm(self._excess(each))) for each in (old, new))
        if before > 0:
            luck = (noise / (surface.slopes + noise + 1e-100))[1:][self._excess(new) > 0]
            return after <= before + tuning.CLEAR * float(np.linalg.norm(luck))
        if after > 2 * tuning.MENDABLE:
            return False
        change = move.multipliers @ (new - old)
        return bool(change <= tuning.CLEAR * np.linalg.norm(move.multipliers * noise))

    def _excess(self, limits: Array) -> Array:
        """By how much of the region each limit is broken, beyond what noise explains or one step mends."""
        surface = self._surface
        noise, slopes = surface.noise[surface.sides], surface.slopes
        allowed = np.maximum(tuning.CLEAR * noise, tuning.MENDABLE * slopes) * ~surface.flags
        excess: Array = np.maximum(limits - allowed, 0) / (slopes + noise + 1e-9 * np.abs(limits) + 1e-100)
        return excess[..., 1:]

    def _rival(self) -> int | None:
        """A row that is clearly better than the centre."""
        view, surface, rows = self._view, self._surface, self._surface.rows
        limits = surface.standard_form(view.outputs(rows))
        centre = surface.standard_form(view.outputs(self._centre))
        errors, own = view.errors[rows][:, surface.sides], view.errors[self._centre, surface.sides]
        limits[:, 0] += tuning.CLEAR_AMONG_MANY * np.hypot(errors[:, 0], own[0])
        if self._excess(centre).any():
            ranked = np.column_stack([limits[:, 0], self._excess(limits + errors)])
            first = best_first(ranked, view.ranking.unrelaxable_h(rows) > 0)[0]
            is_better = np.linalg.norm(ranked[first, 1:]) < 0.5 * np.linalg.norm(self._excess(centre))
        else:
            ruled_out = (limits + errors > np.maximum(centre, 0) + own)[:, 1:].any(axis=1)
            first = best_first(limits[:, :1], ruled_out)[0]
            is_better = not ruled_out[first] and limits[first, 0] < centre[0]
        return int(rows[first]) if is_better and rows[first] != self._centre else None

    def _cuts(self) -> tuple[Array, Array]:
        """The surface's cuts in the present region's coordinates, a little further out."""
        old, new = self._surface.region, self.region
        normals, limits = self._surface.cuts
        limits = np.maximum(limits - normals @ old.coordinates(new.x), 0) + tuning.CUT_TEST
        return normals @ np.linalg.solve(old.shape, new.shape), limits

    def _resolution(self) -> Array:
        surface, frame = self._surface, self.region.frame
        free = self.region.problem.free
        if not surface.random.any():
            return np.zeros(frame.size)
        steps = np.linalg.inv(self.region.shape).T * (frame / self._view.problem.scale)[free, None]
        values = surface.model.predict(np.vstack([np.zeros(free.size), steps, -steps]))
        changes = np.abs(values[1:] - values[0]).reshape(2, free.size, values.shape[1]).max(axis=0)
        signal = (changes / (surface.noise + 1e-300))[:, surface.random].max(axis=1, initial=1.0)
        frame[free] /= signal
        return frame
