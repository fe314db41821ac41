"""A descent along kinks, such as those of the largest of several stresses, where smooth models stall.

It is a proximal bundle method. Each tangent plane costs n evaluations, by finite differences.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from madssearch.core.arrays import Array
from madssearch.core.protocol import Resize
from madssearch.searches.plan import POLL, Move, Plan
from madssearch.searches.trust_region.descent import Stopping
from madssearch.searches.trust_region.fit import LocalFit
from madssearch.subproblems.cutting_planes import proximal_step

# Lengths are in first frames, and outputs in units of their slopes.
# Differences must be short beside the distance to a kink, and long beside rounding.
_SPACING_PER_GAIN, _SHORTEST_SPACING, _LONGEST_SPACING = 0.003, 1e-8, 1e-3
# The planes are lifted at random by up to this share of the gain, so that no step lands on a kink.
_SHAKE = 0.1
# A plane of f is lowered by this times its squared distance, lest it bar the way where f is not convex.
_LOCALITY = 0.003
# Outputs are smooth at a tiny scale if their second difference is below this share of their first.
_STRAIGHT, _PROBES = 0.05, 3
_SMALL_GAINS_TO_END = 3
# Across a kink the slope jumps however short the steps get. So if this many planes in a row agree to this
# share of the typical slope, the smooth models, which are far cheaper, get one more turn.
_PLANES_TO_AGREE, _AGREEMENT = 4, 0.2


@dataclass(frozen=True, eq=False)
class _Tangent:
    point: Array
    values: Array
    slopes: Array


@dataclass(frozen=True, eq=False)
class _Step:
    offset: Array
    gain: float
    """The predicted fall of the merit."""
    sizes: Array
    """The typical slope of each output."""


class KinkDescent:
    def __init__(self, fit: LocalFit, reach: float, stopping: Stopping, *, may_hand_back: bool) -> None:
        """It goes on from where `fit`, the last of a smooth descent, has stalled."""
        self._fit, self._reach, self._stopping = fit, reach, stopping
        self._may_hand_back = may_hand_back
        self._view = view = fit.region.view
        self._continuous = view.granularity == 0
        self._region = replace(fit.region, radius=1.0, shape=np.eye(view.n))
        self._domain = self._region.domain()
        self._centre = fit.centre
        self._spacing = _LONGEST_SPACING * reach
        self._tangents: list[_Tangent] = []
        self._penalty = 2.0
        self._next: int | None = None
        """The row at which the next tangent plane is due."""

    def probe(self) -> Generator[Move | None, None, bool]:
        """Tell a kink, beside which the outputs are smooth, from noise."""
        # Towards known points there is room, whatever bounds are active. One line may cross a kink.
        for other in self._view.nearest(2 * self._view.n + 2, self._region.centre)[::-1][:_PROBES]:
            if (yield from self._is_smooth_towards(other)):
                return True
            self._spacing /= 3
        return False

    def _is_smooth_towards(self, other: int) -> Generator[Move | None, None, bool]:
        direction = self._local(other) * self._continuous
        if not direction.any():
            return False
        step = direction / np.linalg.norm(direction) * self._spacing
        rows = yield from self._evaluate(np.outer([30, 31, 32], step))
        if None in rows or len(set(rows)) < 3:
            return False
        near, middle, far = self._fit.modelled(np.array(rows))
        change, bend = np.abs(far - near), np.abs(near - 2 * middle + far)
        is_straight = bend <= _STRAIGHT * change + 1e-14 * np.abs(middle)
        is_slack = middle[1:] < -1e3 * bend[1:]
        self._next = rows[0]
        return bool(change[0] > 0 and is_straight[0] and (is_straight[1:] | is_slack).all())

    def run(self) -> Generator[Move | None, None, bool]:
        """Descend after a `probe` that found a kink, and say whether the planes did their job."""
        view = self._view
        small_gains = misses = 0
        while small_gains < _SMALL_GAINS_TO_END and misses < 2 * view.n + 6 and not view.state.converged:
            if self._next is not None:
                yield from self._add_tangent(self._next)
                if self.smooth_radius is not None:
                    return True
            if (step := self._step()) is None:
                return False
            self._spacing = min(max(_SPACING_PER_GAIN * step.gain, _SHORTEST_SPACING), _LONGEST_SPACING)
            (self._next,) = yield from self._evaluate((self._local(self._centre) + step.offset)[None])
            is_small = step.gain < 1e-7 or self._stopping.is_negligible(
                step.gain * step.sizes[0], self._centre
            )
            small_gains = small_gains + 1 if is_small else 0
            misses = 0 if self._judge(step) else misses + 1
        return small_gains >= _SMALL_GAINS_TO_END

    @property
    def smooth_radius(self) -> float | None:
        """The span of the last tangent planes, if they agree so well that there is no kink after all."""
        if not self._may_hand_back or len(self._tangents) <= _PLANES_TO_AGREE:
            return None
        slopes = np.array([tangent.slopes for tangent in self._tangents])
        spread = np.linalg.norm(np.ptp(slopes[-_PLANES_TO_AGREE:], axis=0), axis=1)
        if (spread > _AGREEMENT * np.median(np.linalg.norm(slopes, axis=2), axis=0)).any():
            return None
        points = [tangent.point for tangent in self._tangents[-_PLANES_TO_AGREE:]]
        return max(float(np.linalg.norm(np.ptp(points, axis=0))), 1e-6)

    def _judge(self, step: _Step) -> bool:
        """Move the centre if the step gained, and adjust the reach."""
        if self._next is None:
            self._reach *= 0.3
            return False
        before, after = self._fit.modelled(np.array([self._centre, self._next])) / step.sizes
        ratio = (self._merit(before) - self._merit(after)) / step.gain
        if ratio > 0.01:
            self._centre = self._next
        if ratio > 0.5 and step.offset @ step.offset / self._reach > 0.05 * step.gain:
            self._reach *= 3
        elif ratio < -3:
            self._reach *= 0.6
        if ratio > 0.7:
            # The planes held, so the next step can do without a new one.
            self._next = None
        return ratio > 0.01

    def _step(self) -> _Step | None:
        if not self._tangents:
            return None
        centre, values = self._local(self._centre), self._fit.modelled(np.array([self._centre]))[0]
        slopes = np.array([tangent.slopes for tangent in self._tangents])
        apart = centre - np.array([tangent.point for tangent in self._tangents])
        sizes = np.median(np.linalg.norm(slopes, axis=2), axis=0)
        sizes = np.where(sizes > 0, sizes, np.abs(values) + 1e-100)
        planes = np.array([tangent.values for tangent in self._tangents]) + np.einsum(
            "kon,kn->ko", slopes, apart
        )
        drops = np.abs(values - planes) / sizes
        drops[:, 0] = np.maximum(drops[:, 0], _LOCALITY * (apart**2).sum(axis=1))
        level = np.concatenate([[0.0], values[1:] / sizes[1:]])
        heights, slopes = level - drops, slopes / sizes[:, None]
        finite = np.isfinite(self._domain.limit)
        walls = np.vstack(
            [slopes[:, 1:].reshape(-1, self._view.n), self._domain.matrix[finite] * self._continuous]
        )
        room = (self._domain.limit - self._domain.matrix @ centre)[finite]

        def solve(heights: Array) -> tuple[Array, Array] | None:
            limits = np.concatenate([-heights[:, 1:].ravel(), room])
            return proximal_step(heights[:, 0], slopes[:, 0], walls, limits, self._reach)

        if (found := solve(heights)) is None:
            return None
        offset, multipliers = found
        per_constraint = multipliers[: heights[:, 1:].size].reshape(len(heights), -1).sum(axis=0)
        self._penalty = max(self._penalty / 2, 0.1, 2 * per_constraint.max(initial=0))
        gain = max(self._merit(level) - self._merit((heights + slopes @ offset).max(axis=0)), 1e-100)
        lift = _SHAKE * gain * self._view.state.rng.random(heights.shape)
        lift[:, 1:] /= max(self._penalty, 1)
        return _Step((solve(heights + lift) or found)[0], gain, sizes)

    def _merit(self, outputs: Array) -> float:
        return float(outputs[0] + self._penalty * np.maximum(outputs[1:], 0).sum())

    def _add_tangent(self, row: int) -> Plan:
        view, base = self._view, self._local(row)
        steps = np.eye(view.n)[self._continuous] * self._spacing
        fits = ((base + steps) @ self._domain.matrix.T <= self._domain.limit).all(axis=1)
        steps[~fits] *= -1
        found = yield from self._evaluate(base + steps)
        if None in found:
            found += yield from self._evaluate(base - steps[[row is None for row in found]])
        rows = np.array([row, *(other for other in found if other is not None)])
        if len(rows) > len(steps):
            points, values = self._region.to_local(view.points[rows]), self._fit.modelled(rows)
            slopes = np.linalg.lstsq(points[1:] - base, values[1:] - values[0], rcond=1e-6)[0].T
            self._tangents = [*self._tangents[-3 * view.n - 2 :], _Tangent(base, values[0], slopes)]

    def _evaluate(self, steps: Array) -> Generator[Move | None, None, list[int | None]]:
        """The row of each point, or None if it was known or went wrong."""
        view, first = self._view, len(self._view.history)
        # The mesh must be finer than the differences, and it follows the frame.
        frame = Resize(view.to_user_size(100 * self._spacing * self._region.extent))
        yield frame
        points = self._region.to_mesh(steps)
        for start in range(0, len(points), view.state.batch_size):
            yield frame
            yield view.to_user(points[start : start + view.state.batch_size])
        while any(map(view.is_pending, points)) and not view.state.converged:
            yield POLL
        rows = np.arange(first, len(view.history))
        rows = rows[~self._fit.is_bad(rows)]
        tolerance = 0.01 * self._spacing * self._region.extent + view.mesh * self._continuous + 1e-12
        matches = (rows[(np.abs(view.points[rows] - point) <= tolerance).all(axis=1)] for point in points)
        return [int(match[0]) if match.size else None for match in matches]

    def _local(self, row: int) -> Array:
        return self._region.to_local(self._view.points[row])
