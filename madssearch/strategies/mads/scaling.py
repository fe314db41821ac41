"""Finding the scale of a variable that may be tiny beside its range.

A start of 1e-10 between 0 and 1 may be a leakage current, or just a way to avoid 0. A start of 0 between
±4e6 may hide a variable of size 1, and one between 0 and 1e12 a variable as large as that.
Only the function can tell, so it is asked, with steps of each size.
"""

from dataclasses import dataclass

import numpy as np

from madssearch.core.arrays import Array, Mask
from madssearch.engine.run import Steps
from madssearch.engine.view import View
from madssearch.problem.problem import Problem
from madssearch.problem.scales import FIRST_STEP_SHARE, reads_as_open
from madssearch.strategies.mads.iterate import Iterate

# The wide scale stays unless the outputs bend within this share of it.
_BEND = 0.01
# Over this share of a step a smooth output changes by about that share, and noise by as much as before.
_NOISE_STEP, _NOISE_CHANGE = 1e-3, 0.05
# A smaller change of an output, as a share of it, is rounding.
_ROUNDING = 1e-13
# A variable that ends below this share of its scale is tried doubled. Its own scale is a tenth of its size.
_TINY, _OWN_STEP = 1e-3, 0.1
# Below this share of f's range that step changes nothing worth having, as on the way to the 0 of √x.
_WORTH_HAVING = 1e-8
# Bounds that were taken for "none" are tested if they are this many first steps away. A step is long enough
# once it changes an output by the second share, and the next is at most the third number times as long.
_HUGE_RANGE, _FELT, _LONGEST_LEAP = 1e8, 1e-4, 1e6


def choose_scale(mads: Iterate) -> Steps[None]:
    """Before the first iteration, choose between the scales that the bounds and the start suggest."""
    view, problem = mads.view, mads.view.problem
    fine, widest = problem.scale if problem.fine_scale is None else problem.fine_scale, _widest(problem)
    if (problem.fine_scale is None and (widest == fine).all()) or view.settings.max_iterations == 0:
        return
    yield from _drain(mads)
    start, scale = view.row_of(problem.starts[0]), problem.scale.copy()
    if start is not None and not view.history.failed[start]:
        axes = np.flatnonzero((fine < scale)[problem.free] & problem.axes.plain)
        probes = {int(problem.free[axis]): _Probe(view, start, int(axis)) for axis in axes}
        if view.batch_size > 1 and probes:
            # One at a time, the steps would each take a round.
            ahead = [probe.point(size[j]) for size in (scale, fine) for j, probe in probes.items()]
            yield from view.evaluate_all(np.array(ahead), "start")
        for variable, probe in probes.items():
            scale[variable] = yield from probe.choose(fine[variable])
        for axis in np.flatnonzero((widest > problem.scale)[problem.free] & problem.axes.plain):
            variable = problem.free[axis]
            scale[variable] = yield from _Probe(view, start, int(axis)).widen(widest[variable])
    mads.update_barrier()
    mads.rescale(scale, problem.starts)


def _widest(problem: Problem) -> Array:
    """The scale, or a tenth of the range where a start of 0 leaves it open whether huge bounds are meant."""
    lower, upper = problem.binding_bounds
    is_meant = ~(reads_as_open(-lower) | reads_as_open(upper))
    by_range = FIRST_STEP_SHARE * np.subtract(upper, lower, out=np.zeros(problem.n), where=is_meant)
    is_open = (problem.starts[0] == 0) & (by_range >= _HUGE_RANGE * problem.scale)
    return np.where(is_open, by_range, problem.scale)


class Rescaling:
    """After a MADS run, looks for variables that it has left at a size which its mesh could not resolve."""

    def __init__(self, mads: Iterate) -> None:
        self._mads, self._view = mads, mads.view
        self._tried = np.full(mads.view.problem.n, np.inf)
        """The size at which each variable was last tried."""

    def step(self) -> Steps[bool]:
        """Say whether MADS starts again from the best point, on a finer scale."""
        view, mads = self._view, self._mads
        problem, best = view.problem, view.best
        if best is None or view.settings.xtol is not None:
            return False
        x, scale = view.history.x[best], problem.scale.copy()
        tiny = (x != 0) & (np.abs(x) < np.minimum(_TINY * scale, _OWN_STEP * self._tried))
        axes = np.flatnonzero((tiny & (problem.granularity == 0))[problem.free] & problem.axes.plain)
        if not axes.size:
            return False
        yield from _drain(mads)
        for axis, variable in zip(axes, problem.free[axes], strict=True):
            self._tried[variable] = abs(x[variable])
            if (yield from _Probe(view, best, int(axis)).is_steep(abs(x[variable]))):
                scale[variable] = _OWN_STEP * abs(x[variable])
        # These points lie by the best one, and would draw a restart back to it.
        mads.take_unseen()
        if np.array_equal(scale, problem.scale):
            return False
        mads.rescale(scale, x[None].copy())
        mads.restart(best, None)
        mads.converged = False
        return True


def _drain(mads: Iterate) -> Steps[None]:
    yield from mads.view.wait_for()
    mads.update_barrier()


@dataclass(frozen=True)
class _Probe:
    """Steps along one axis from one row of the history."""

    view: View
    row: int
    axis: int

    @property
    def _wide(self) -> float:
        return float(self.view.problem.scale[self.view.problem.free[self.axis]])

    def choose(self, fine: float) -> Steps[float]:
        view, wide = self.view, self._wide
        far, far_change = yield from self._change_at(wide)
        if far is not None and view.ranking.is_better(far, self.row):
            return wide
        _, near_change = yield from self._change_at(fine)
        if not near_change.any():
            return wide
        size = fine if far is None else _reach(view.history.c[self.row], near_change, far_change, fine, wide)
        if size > _BEND * wide or (yield from self._is_noise(fine, near_change != 0, near_change)):
            return wide
        return max(size, fine)

    def widen(self, widest: float) -> Steps[float]:
        """The first of ever longer steps that changes an output by a good share of its value."""
        history, step = self.view.history, self._wide
        sizes = np.abs(np.append(history.f[self.row], history.c[self.row]))
        while True:
            row, change = yield from self._change_at(step)
            share = (np.abs(change[sizes > 0]) / sizes[sizes > 0]).max(initial=0.0)
            if row is None or not sizes.any() or (step == widest and not share):
                return self._wide
            if share > _FELT or step == widest:
                return step
            step = min(step * (FIRST_STEP_SHARE / max(share, FIRST_STEP_SHARE / _LONGEST_LEAP)), widest)

    def is_steep(self, fine: float) -> Steps[bool]:
        """Whether some output changes so fast here that it cannot keep that up for a step of the scale."""
        history = self.view.history
        spread = np.ptp(np.column_stack([history.f, history.c])[~history.failed], axis=0)
        _, change = yield from self._change_at(fine)
        steep = np.abs(change) > spread * max(fine / (_BEND * self._wide), _WORTH_HAVING)
        return bool(steep.any()) and not (yield from self._is_noise(fine, steep, change))

    def _is_noise(self, step: float, outputs: Mask, change: Array) -> Steps[bool]:
        """Whether all of these `outputs` change about as much over a far shorter step."""
        row, least = yield from self._change_at(_NOISE_STEP * step)
        return row is not None and bool((np.abs(least) >= _NOISE_CHANGE * np.abs(change))[outputs].all())

    def point(self, step: float) -> Array:
        axes = self.view.problem.axes
        middle = axes.of(self.view.history.x[self.row])
        # Away from 0, where a small variable's function is often singular, unless a bound is in the way.
        sign = -1.0 if middle[self.axis] < 0 else 1.0
        if not axes.lower[self.axis] <= middle[self.axis] + sign * self._wide <= axes.upper[self.axis]:
            sign = -sign
        return self.view.problem.at(middle + sign * step * (np.arange(middle.size) == self.axis))

    def _change_at(self, step: float) -> Steps[tuple[int | None, Array]]:
        """The row and the change of f and c. None and zeros if the point fails or is ruled out."""
        view, history, point = self.view, self.view.history, self.point(step)
        yield from view.evaluate_all(point[None], "start")
        yield from view.wait_for(point)
        row = view.row_of(point)
        old = np.append(history.f[self.row], history.c[self.row])
        if row is None or history.failed[row]:
            return None, np.zeros(old.size)
        change = np.append(history.f[row], history.c[row]) - old
        return row, np.where(np.abs(change) > _ROUNDING * np.abs(old), change, 0.0)


def _reach(c: Array, near: Array, far: Array, fine: float, wide: float) -> float:
    """How far the outputs keep their course, from their changes over the `fine` step and the `wide` one."""
    straight = np.abs(near) * wide / fine
    if (np.abs(far) < _BEND * straight).any():
        # One levels off, as a logarithm does.
        return fine
    # A parabola through the three values of f has its vertex about this far away.
    reaches = [wide * straight[0] / (2 * abs(far[0]))] if near[0] else []
    # A constraint that grows as a power of the step comes to its limit about this far away.
    for value, little, much in zip(c, near[1:], far[1:], strict=True):
        if value and little and value + much > 0 and abs(much) > abs(little):
            power = max(np.log(abs(much / little)) / np.log(wide / fine), 1.0)
            reaches.append(wide * abs(value / much) ** (1 / power))
    return float(min(reaches, default=wide))
