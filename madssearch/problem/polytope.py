"""Linear programs over the points that bounds, grids and linear constraints allow."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from madssearch.core.arrays import Array
from madssearch.problem.grids import round_to_grid

# The error of a sum of doubles, as a share of the sizes of its terms.
ROUNDING = 1e-14
# The solver works to about 1e-7. Less than this is solved for again, magnified.
_RESOLVED, _MAGNIFICATION = 1e-5, 1e6
_REFINEMENTS = 3
# A limit on work that, unlike one on time, gives the same answer on every machine.
_MOST_NODES = 20_000
# The solver gives up on numbers much further apart than this.
_FAR = 1e12


@dataclass(frozen=True, eq=False)
class Polytope:
    """The x with `low <= matrix @ x <= high`, inside the bounds and on the grids."""

    matrix: Array
    low: Array
    high: Array
    lower: Array
    upper: Array
    granularity: Array
    scale: Array

    @property
    def unit(self) -> Array:
        """The step of a grid, or else the scale."""
        return np.where(self.granularity > 0, self.granularity, self.scale)

    def rounding(self, x: Array) -> Array:
        """How far rounding alone can put each row off at x."""
        return np.asarray(ROUNDING * (np.abs(self.matrix) @ np.abs(x)))

    def nearest(self, x: Array) -> Array | None:
        """The point nearest to x in the scaled 1-norm, exact but for rounding. None if there is none."""
        x = self._snap(x)
        for attempt in range(_REFINEMENTS + 1):
            values = self.matrix @ x
            excess = np.maximum(self.low - values, values - self.high)
            if (excess <= self.rounding(x)).all():
                return x
            magnification = 1.0 if attempt == 0 else 1 / (excess / self._norms()).max()
            # Rows that follow from the others do so only up to rounding.
            margins = (0 * excess, -self.rounding(x) / 2)
            found = (self.move_inside(x, margin / self._norms(), magnification) for margin in margins)
            if (moved := next((point for point in found if point is not None), None)) is None:
                break
            x = moved
        return None

    def move_inside(self, x: Array, margin: Array | float, magnification: float = 1.0) -> Array | None:
        """The solver's nearest point that is `margin` units inside each row. Magnified, no grid is moved."""
        n, values, norms = x.size, self.matrix @ x, self._norms()
        rows = self.matrix * self.unit / norms[:, None]
        low, high = (self.low - values) / norms + margin, (self.high - values) / norms - margin
        down, up = self._room(x, magnification)
        # The unknowns are the steps up, then down.
        steps = _solve(
            np.tile(self.unit / self.scale, 2),
            LinearConstraint(np.hstack([rows, -rows]), low * magnification, high * magnification),
            Bounds(0, np.concatenate([up, down])),
            np.tile(self.granularity > 0, 2),
        )[0]
        return None if steps is None else self._snap(x + (steps[:n] - steps[n:]) * self.unit / magnification)

    def furthest(self, x: Array, form: Array, enough: float = np.inf) -> Array | None:
        """The step from the point x that raises `form @ x` most, or by `enough`. None if that is unknown."""
        size = np.abs(form * self.unit).max()
        step = self._furthest(x, form * self.unit / size, enough / size, 1.0)
        if step is not None and form @ step < _RESOLVED * size:
            return self._furthest(x, form * self.unit / size, 1 / _RESOLVED, _MAGNIFICATION)
        return step

    def _furthest(self, x: Array, direction: Array, enough: float, magnification: float) -> Array | None:
        values, norms = self.matrix @ x, self._norms()
        below, above = (
            np.where(slack > self.rounding(x), slack, 0.0) * magnification / norms
            for slack in (values - self.low, self.high - values)
        )
        # The last unknown is the rise, up to `enough`.
        rows = np.vstack([self.matrix * self.unit / norms[:, None], direction])
        rows = np.column_stack([rows, np.append(0 * norms, -1)])
        down, up = self._room(x, magnification)
        steps, is_best = _solve(
            np.append(0 * x, -1),
            LinearConstraint(rows, np.append(-below, 0), np.append(above, np.inf)),
            Bounds(np.append(-down, 0), np.append(up, enough)),
            np.append(self.granularity > 0, False),
        )
        return steps[:-1] * self.unit / magnification if is_best and steps is not None else None

    def _norms(self) -> Array:
        norms: Array = np.abs(self.matrix * self.unit).max(axis=1)
        return np.where(norms > 0, norms, 1.0)

    def _room(self, x: Array, magnification: float) -> Array:
        """The units from x down and up to the bounds."""
        room = np.maximum([x - self.lower, self.upper - x], 0) / self.unit
        whole = room.round() if magnification == 1 else 0.0
        room = np.where(self.granularity > 0, whole, room * magnification)
        return np.where(room > _FAR, np.inf, room)

    def _snap(self, x: Array) -> Array:
        return round_to_grid(x, self.granularity).clip(self.lower, self.upper)


def _solve(costs: Array, rows: LinearConstraint, bounds: Bounds, whole: Array) -> tuple[Array | None, bool]:
    """A solution, if one was found, and whether it is the best."""
    # After its presolve, HiGHS often prints a debugging line on thin sets with both kinds of variable.
    options = {"node_limit": _MOST_NODES, "presolve": bool(whole[:-1].all())}
    found = milp(costs, constraints=rows, bounds=bounds, integrality=whole, options=options)
    return None if found.x is None else np.where(whole, found.x.round(), found.x), found.status == 0
