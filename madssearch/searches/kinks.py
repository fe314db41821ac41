"""A descent for outputs with kinks, such as the largest of several stresses, where smooth models stall."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from madssearch.arrays import Array
from madssearch.searches.phases import POLL, Move
from madssearch.searches.trust_shape import Ellipsoid
from madssearch.state import Resize
from madssearch.subproblems.cutting_planes import proximal_step
from madssearch.tune import T


@dataclass(frozen=True, eq=False)
class Tangent:
    point: Array
    values: Array
    slopes: Array


class KinkDescent:
    def __init__(self, region: Ellipsoid, centre: int, reach: float, is_negligible) -> None:
        self._view = view = region.view
        self._free = view.granularity == 0
        self._region = replace(region, centre=np.array(view.points[centre]), radius=1.0, shape=np.eye(view.n))
        self._centre, self._reach = centre, reach
        self._tangents: list[Tangent] = []
        self._is_negligible = is_negligible
        self._penalty = 2.0

    def _local(self, row):
        return self._region.to_local(self._view.points[row])

    def _outputs(self, row):
        return self._view.outputs(np.array([row]))[0]

    def _rows(self, steps, spacing):
        view = self._view
        yield Resize(view.to_user_size(min(spacing * 100, 1.0) * self._region.extent))
        points = self._region.to_mesh(steps)
        first = len(view.history)
        for k in range(0, len(points), view.state.batch_size):
            yield view.to_user(points[k : k + view.state.batch_size])
        while len(view.pending) and min(np.abs(view.pending - p).max(axis=1).min() for p in points) < 1e-11:
            yield POLL
        rows = first + np.flatnonzero(~view.history.failed[first:])
        found = [
            rows[np.abs(view.points[rows] - p).max(axis=1) < 0.01 * spacing + view.mesh[self._free].max()][:1]
            for p in points
        ]
        return [int(r[0]) if r.size else None for r in found]

    def _tangent(self, row, spacing):
        base = self._local(row)
        domain = self._region.domain()
        axes = np.eye(self._view.n)[self._free] * spacing
        fits = ((base + axes) @ domain.matrix.T <= domain.limit).all(axis=1)
        steps = axes * np.where(fits, 1, -1)[:, None]
        rows = yield from self._rows(base + steps, spacing)
        missing = [k for k, r in enumerate(rows) if r is None]
        if missing:
            rows += yield from self._rows(base - steps[missing], spacing)
        rows = np.array([r for r in rows if r is not None], dtype=int)
        if len(rows) < len(steps):
            return None
        moves = self._region.to_local(self._view.points[rows]) - base
        slopes = np.linalg.lstsq(moves, self._view.outputs(rows) - self._outputs(row), rcond=1e-6)[0].T
        return Tangent(base, self._outputs(row), slopes)

    def run(self) -> Generator[Move | None, None, bool]:
        """False if noisy."""
        view, rng = self._view, self._view.state.rng
        if not self._free.any():
            return False
        spacing = T("h0", 1e-3) * self._reach
        x = self._local(self._centre)
        # noise test
        direction = self._local(view.nearest(2 * view.n + 2, view.points[self._centre])[-1]) * self._free - x
        direction /= np.linalg.norm(direction) + 1e-300
        base = x + direction * 30 * spacing
        rows = yield from self._rows(base + np.outer([0, 1, 2], direction) * spacing, spacing)
        if None in rows or len(set(rows)) < 3:
            return False
        a, b, c = view.outputs(np.array(rows))
        if not abs(a[0] - 2 * b[0] + c[0]) < 0.05 * abs(c[0] - a[0]):
            return False
        row, small, idle = rows[0], 0, 0
        gain = self._reach
        while small < T("bsmall", 3) and idle < T("bidle", 2) * view.n + 6:
            if row is not None:
                tangent = yield from self._tangent(row, spacing)
                if tangent is not None:
                    self._tangents = [*self._tangents, tangent][-int(T("keepcuts", 3) * view.n + 3) :]
                elif not self._tangents:
                    return False
            x, values = self._local(self._centre), self._outputs(self._centre)
            slopes = np.array([t.slopes for t in self._tangents])
            apart = np.array([x - t.point for t in self._tangents])
            sizes = np.maximum(np.median(np.linalg.norm(slopes, axis=2), axis=0), 1e-100)
            heights = np.array([t.values for t in self._tangents]) + np.einsum("kon,kn->ko", slopes, apart)
            heights = values / sizes - np.maximum(
                np.abs(values - heights) / sizes,
                T("gamma", 0.003) * (apart**2).sum(axis=1)[:, None] * (np.arange(len(sizes)) == 0),
            )
            slopes = slopes / sizes[:, None]
            heights[:, 0] -= values[0] / sizes[0]
            domain = self._region.domain()

            def solve(heights, relax=0):
                finite = np.isfinite(domain.limit)
                return proximal_step(
                    heights[:, 0],
                    slopes[:, 0],
                    np.vstack([slopes[:, 1:].reshape(-1, view.n), domain.matrix[finite] * self._free]),
                    np.concatenate([-heights[:, 1:].ravel(), (domain.limit - domain.matrix @ x)[finite]]),
                    self._reach,
                )

            def merit(v):
                return v[0] + self._penalty * np.maximum(v[1:], 0).sum()

            found = solve(heights)
            if found is None:
                return True
            step, weights = found
            k = len(slopes)
            self._penalty = max(
                0.5 * self._penalty,
                0.1,
                2 * weights[k : k * slopes.shape[1]].reshape(k, -1).sum(axis=0).max(initial=0),
            )
            now = np.concatenate([[0], values[1:] / sizes[1:]])
            gain = merit(now) - merit((heights + slopes @ step).max(axis=0))
            shaken = solve(
                heights
                + T("shake", 0.1)
                * gain
                * rng.random(heights.shape)
                / np.concatenate([[1], np.full(len(sizes) - 1, max(self._penalty, 1))])
            )
            step = step if shaken is None else shaken[0]
            spacing = float(np.clip(T("h", 0.003) * gain, 1e-8, 1e-3))
            (row,) = yield from self._rows((x + step)[None], spacing)
            small = small + 1 if self._is_negligible(gain * sizes[0], values[0]) or gain < 1e-7 else 0
            idle += 1
            if row is None:
                self._reach *= 0.3
                continue
            after = self._outputs(row) / sizes
            after[0] -= values[0] / sizes[0]
            ratio = (merit(now) - merit(after)) / max(gain, 1e-300)
            if T("debug", 0):
                print(
                    f"{row:4d} B reach={self._reach:.2e} len={np.linalg.norm(step):.2e} gain={gain:.1e} ratio={ratio:.2f} f={view.history.f[row]:.8g} cv={view.history.maxcv[row]:.1e}"
                )
            if ratio > 0.01:
                self._centre, idle = row, 0
            if ratio > T("bgood", 0.5):
                self._reach *= T("bgrow", 3) if step @ step / self._reach > T("tight", 0.05) * gain else 1
                if ratio > T("bskip", 0.7):
                    row = None
            elif ratio < T("bbad", -3):
                self._reach *= T("bshrink", 0.6)
        return True
