"""The coordinates in which a run moves.

An axis is a variable, unless linear constraints tie variables together. Each equality removes an axis, as
equal bounds do, and a thin slab between inequalities becomes an axis whose bounds are its two sides.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from madssearch.core.arrays import Array, Indices, Mask
from madssearch.problem.grids import round_to_grid
from madssearch.problem.polytope import ROUNDING, Polytope

# A set is thin across a row that can change by less than this share of a first step: most steps leave it.
_THIN = 0.5
# As a variable with bounds does, a thin slab spans this many first steps.
_STEPS_ACROSS = 10
# Doubles have too few points across a slab thinner than this share of its terms, so it is a plane.
_FLAT = 1e-10
# In that test, a variable that starts at 0 counts as being this share of its scale in size.
_LEAST_SIZE = 1e-3
# A row depends on the others if elimination leaves at most this share of it: the first allows for rounding,
# and the second for coefficients that were typed to six digits.
_DEPENDENT, _TYPED = 1e-11, 1e-5
# A row on grids is solved in whole numbers if its coefficients are in ratios of numbers below this.
_LARGEST_WHOLE = 10**9


@dataclass(frozen=True, eq=False)
class Axes:
    """Each axis takes the place of one variable, and has that variable's scale and grid."""

    free: Indices
    """The variable of each axis. The others are fixed, or follow from the axes."""
    lower: Array
    upper: Array
    polytope: Polytope
    origin: Array
    """A point of the polytope, if there are linear constraints."""
    basis: Array | None = None
    """A row for each axis: the change of x for a unit along it. None if no variable follows another."""
    forms: Array | None = None
    """A row for each axis: its change for a unit of each variable."""

    @cached_property
    def plain(self) -> Mask:
        """The axes that are just their variables."""
        if self.forms is None:
            return np.ones(self.free.size, dtype=bool)
        return np.asarray((self.forms == np.eye(self.origin.size)[self.free]).all(axis=1))

    def of(self, points: Array) -> Array:
        """The coordinates of points of the plane."""
        if self.forms is None or self.plain.all():
            return points[..., self.free]
        mixed = self.origin[self.free] + (points - self.origin) @ self.forms.T
        mixed = round_to_grid(mixed, self.polytope.granularity[self.free]).clip(self.lower, self.upper)
        return np.where(self.plain, points[..., self.free], mixed)

    def nearest(self, points: Array) -> Array:
        """The coordinates of the nearest points of the plane, in units of each variable's scale."""
        if self.basis is None:
            return points[..., self.free]
        coordinates: Array = self.origin[self.free] + (points - self.origin) @ self._projection
        return coordinates

    @cached_property
    def _projection(self) -> Array:
        assert self.basis is not None
        scaled = self.basis / self.polytope.scale
        lengths = np.linalg.norm(scaled, axis=1)
        return np.asarray(np.linalg.pinv(scaled / lengths[:, None]) / lengths / self.polytope.scale[:, None])

    def points(self, coordinates: Array) -> Array:
        """The points with these coordinates. A variable that follows them may be outside its bounds."""
        if self.basis is None and self.free.size == self.origin.size:
            return np.array(coordinates, dtype=float)
        if self.basis is None:
            points = np.broadcast_to(self.origin, (*coordinates.shape[:-1], self.origin.size)).copy()
        else:
            steps = coordinates - self.origin[self.free]
            points = self.origin + steps @ self.basis
            error = ROUNDING * (np.abs(self.origin) + np.abs(steps) @ np.abs(self.basis))
            for bound in (self.polytope.lower, self.polytope.upper):
                points = np.where(np.abs(points - bound) <= error, bound, points)
        points[..., self.free[self.plain]] = coordinates[..., self.plain]
        return points

    @cached_property
    def linear(self) -> tuple[Array, Array]:
        """A and b of A u ≤ b: the inequalities, and the bounds of the variables that follow the axes."""
        polytope, start = self.polytope, self.origin[self.free]
        if self.basis is None:
            others = np.delete(polytope.matrix * self.origin, self.free, axis=1).sum(axis=1)
            ends = np.concatenate([polytope.high - others, others - polytope.low])
            rows = np.vstack([polytope.matrix, -polytope.matrix])[:, self.free]
            return rows[np.isfinite(ends)], ends[np.isfinite(ends)]
        rows, slack = _sides(polytope, self.origin)
        scale = polytope.scale[self.free]
        moving = self.moves(rows)
        rows, slack = rows[moving] @ self.basis.T, slack[moving]
        ends = np.where(rows > 0, self.upper - start, np.where(rows < 0, self.lower - start, 0.0))
        within_reach = (rows * ends).sum(axis=1) > slack * (1 + _FLAT)
        rows, slack = rows[within_reach], slack[within_reach]
        norms = np.linalg.norm(rows * scale, axis=1)
        return rows / norms[:, None], (slack + rows @ start) / norms

    def moves(self, rows: Array) -> Mask:
        """Which of these linear forms of x are not constant in the plane."""
        if self.basis is None:
            return np.asarray(rows[:, self.free].any(axis=1))
        terms = np.abs(rows) @ np.abs(self.basis).T
        return np.asarray((np.abs(rows @ self.basis.T) > _DEPENDENT * terms).any(axis=1))


def find_axes(polytope: Polytope, origin: Array, equality_tol: float) -> Axes:
    """`origin` is a point of the polytope."""
    basis = _Basis(polytope, origin)
    for row in polytope.matrix[polytope.low == polytope.high]:
        basis.hold(row, equality_tol)
    for row, fall, rise in _thin_rows(polytope, origin):
        if fall + rise <= _FLAT * (np.abs(row) @ np.maximum(np.abs(origin), _LEAST_SIZE * polytope.scale)):
            basis.hold(row, 0.0)
        else:
            basis.stretch(row, fall, rise)
    return basis.axes()


def _sides(polytope: Polytope, x: Array) -> tuple[Array, Array]:
    """Each inequality, and each bound of a variable in any row, as a row and its slack at x."""
    tied = polytope.matrix.any(axis=0) & (polytope.lower < polytope.upper)
    unequal = polytope.low < polytope.high
    rows = np.vstack([polytope.matrix[unequal], np.eye(x.size)[tied]])
    low = np.concatenate([polytope.low[unequal], polytope.lower[tied]])
    high = np.concatenate([polytope.high[unequal], polytope.upper[tied]])
    slack = np.concatenate([high - rows @ x, rows @ x - low])
    return np.vstack([rows, -rows])[np.isfinite(slack)], slack[np.isfinite(slack)]


def _thin_rows(polytope: Polytope, x: Array) -> list[tuple[Array, float, float]]:
    """The rows across which the polytope is thin, thinnest first, and how far each can fall and rise."""
    rows, slack = _sides(polytope, x)
    rows = rows * (polytope.lower < polytope.upper)
    first_steps = np.abs(rows * polytope.scale).max(axis=1, initial=0.0)
    # Only the sides within a first step of x are tested. If the set is thin, it is so across one of these.
    suspect, found = slack < first_steps, []
    while suspect.any():
        index = int(suspect.argmax())
        row, changes = rows[index], []
        suspect[index] = False
        for sign in (-1, 1):
            step = polytope.furthest(x, sign * row, _STEPS_ACROSS * first_steps[index])
            if step is None:
                break
            suspect &= np.abs(rows @ step) < _THIN * first_steps
            changes.append(max(float(sign * row @ step), 0.0))
            if sum(changes) >= _THIN * first_steps[index]:
                break
        else:
            found.append((sum(changes) / first_steps[index], index, changes[0], changes[1]))
    return [(rows[index], fall, rise) for _, index, fall, rise in sorted(found)]


class _Basis:
    """Gaussian elimination on the moves of x, in whole steps where they are moves on grids."""

    def __init__(self, polytope: Polytope, origin: Array) -> None:
        self._polytope, self._origin = polytope, origin
        self._moves, self._forms = np.eye(origin.size), np.eye(origin.size)
        self._on_grid = polytope.granularity > 0
        self._kept = polytope.lower < polytope.upper
        self._open = self._kept.copy()
        """The moves that no row has claimed."""
        self._slabs: dict[int, tuple[float, float]] = {}

    def hold(self, row: Array, tolerance: float) -> None:
        """Remove the one move that changes the row."""
        first_step = np.abs(row * self._polytope.scale).max()
        negligible = min(tolerance / _STEPS_ACROSS, _TYPED * first_step)
        reach = np.abs(self._slopes(row) * self._polytope.scale)[self._open].sum()
        # What is left of a row that others have all but cancelled is the error of its coefficients.
        is_implied = reach <= min(negligible, _TYPED * np.abs(row * self._polytope.scale)[self._open].sum())
        if not is_implied and (pivot := self._isolate(row)) is not None:
            self._kept[pivot] = False

    def stretch(self, row: Array, fall: float, rise: float) -> None:
        """Make the row an axis of its own, unless the axes so far already keep within its range."""
        scale = self._polytope.scale
        if fall + rise >= _THIN * np.abs(self._slopes(row) * scale)[self._open].max(initial=0.0):
            return
        pivot = self._isolate(row)
        if pivot is None or self._on_grid[pivot]:
            return
        slope = (fall + rise) / (_STEPS_ACROSS * scale[pivot])
        factor = slope / (self._moves[pivot] @ row)
        self._moves[pivot] *= factor
        self._forms[pivot] /= factor
        # Rounding must not carry a point on a bound of the axis out of the slab.
        rounding = ROUNDING * float(np.abs(row) @ (np.abs(self._origin) + scale))
        margin = min(rounding, (fall + rise) / _STEPS_ACROSS)
        self._slabs[pivot] = (margin - fall) / slope, (rise - margin) / slope

    def axes(self) -> Axes:
        polytope, origin, free = self._polytope, self._origin, np.flatnonzero(self._kept)
        lower, upper = polytope.lower.copy(), polytope.upper.copy()
        if np.array_equal(self._open, lower < upper):
            return Axes(free, lower[free], upper[free], polytope, origin)
        self._shorten()
        relaxed = replace(polytope, granularity=0 * polytope.granularity)
        for axis in free[(self._forms != np.eye(origin.size))[free].any(axis=1)]:
            if axis not in self._slabs:
                form, step = self._forms[axis], polytope.granularity[axis]
                ends = [relaxed.furthest(origin, sign * form) for sign in (-1, 1)]
                fall, rise = (np.inf if end is None else abs(form @ end) for end in ends)
                self._slabs[axis] = -np.floor(fall / step + 1e-6) * step, np.floor(rise / step + 1e-6) * step
            lower[axis], upper[axis] = origin[axis] + np.array(self._slabs[axis])
        lower, upper = round_to_grid(np.array([lower, upper]), polytope.granularity).clip(lower, upper)
        free = free[lower[free] < upper[free]]
        return Axes(free, lower[free], upper[free], polytope, origin, self._moves[free], self._forms[free])

    def _slopes(self, row: Array) -> Array:
        slopes, terms = self._moves @ row, np.abs(self._moves) @ np.abs(row)
        return np.where(self._kept & (np.abs(slopes) > _DEPENDENT * terms), slopes, 0)

    def _isolate(self, row: Array) -> int | None:
        """Combine the open moves so that just one changes the row, and claim that one."""
        polytope, slopes = self._polytope, self._slopes(row)
        room = np.minimum(self._origin - polytope.lower, polytope.upper - self._origin) / polytope.scale
        sizes = np.abs(slopes * polytope.scale) * (self._open & ~self._on_grid)
        if sizes.any():
            # The pivot's variable will depend on the others. A large coefficient keeps its steps small, and
            # much room keeps it inside its bounds.
            pivot = int(np.where(sizes >= sizes.max() / 2, room, -np.inf).argmax())
            self._subtract(pivot, slopes / slopes[pivot])
        else:
            counts = _whole_numbers(slopes * polytope.granularity * self._open)
            if not counts.any():
                return None
            while True:
                # Euclid's algorithm, on all coefficients at once.
                pivot = int(np.lexsort((-room, np.abs(counts), counts == 0))[0])
                if np.count_nonzero(counts) == 1:
                    break
                multiples = np.round(counts / counts[pivot]) * (np.arange(counts.size) != pivot)
                counts = counts - multiples * counts[pivot]
                self._subtract(pivot, multiples * polytope.unit[pivot] / polytope.unit)
        self._open[pivot] = False
        return pivot

    def _subtract(self, pivot: int, multiples: Array) -> None:
        """Take these multiples of one move from the others."""
        multiples = np.where(np.arange(multiples.size) == pivot, 0.0, multiples)
        change = np.outer(multiples, self._moves[pivot])
        moves = self._moves - change
        self._moves = np.where(np.abs(moves) > _DEPENDENT * np.abs(change), moves, 0.0)
        self._forms[pivot] += multiples @ self._forms

    def _shorten(self) -> None:
        """Gauss's lattice reduction, pair by pair: the shortest moves on grids reach the nearest points."""
        unit, changed = self._polytope.unit, True
        while changed:
            changed = False
            for pivot in np.flatnonzero(self._open & self._on_grid):
                steps = (self._moves * unit[:, None] / unit)[:, self._on_grid].round()
                shares = steps @ steps[pivot] / (steps[pivot] @ steps[pivot]) * (self._kept & self._on_grid)
                multiples = np.where(np.abs(shares) > 0.5, shares.round(), 0.0)
                if np.count_nonzero(multiples) > 1:
                    self._subtract(int(pivot), multiples * unit[pivot] / unit)
                    changed = True


def _whole_numbers(values: Array) -> Array:
    """The smallest whole numbers in the ratios of the values, or zeros if they would be huge."""
    if not values.any():
        return values
    ratios = []
    for ratio in values / np.abs(values).max():
        candidates = (Fraction(ratio).limit_denominator(10**digits) for digits in range(1, 10))
        close = (near for near in candidates if abs(near - ratio) <= ROUNDING * abs(ratio))
        ratios.append(next(close, Fraction(ratio)))
    common = math.lcm(*(ratio.denominator for ratio in ratios))
    return 0 * values if common > _LARGEST_WHOLE else np.array([float(ratio * common) for ratio in ratios])
