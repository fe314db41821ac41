"""A validated problem: where points may lie, and the scale of each variable."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from madssearch.core.arrays import Array, Indices, Mask

# Points that agree to this many decimals of the scale differ by rounding only, and are one point.
_SAME_POINT_DECIMALS = 12


@dataclass(frozen=True, eq=False)
class Problem:
    """All that is known before the first evaluation, in the user's units."""

    starts: Array
    """Valid starting points, one a row."""
    lower: Array
    upper: Array
    granularity: Array
    """The step of each variable's grid, whose points are its multiples; 0 if continuous."""
    scale: Array
    """A sensible first step for each variable, and the first frame size."""
    linear_matrix: Array
    linear_limit: Array
    """No point with `linear_matrix @ x > linear_limit` in any row is evaluated."""
    unrelaxable: tuple[int, ...] = ()
    equalities: tuple[int, ...] = ()
    equality_tol: tuple[float, ...] = ()
    """One for each of the `equalities`, which like `unrelaxable` are indices into c."""

    @property
    def n(self) -> int:
        return self.lower.size

    @cached_property
    def free(self) -> Indices:
        """The variables that are not fixed by equal bounds."""
        return np.flatnonzero(self.lower < self.upper)

    def to_scaled(self, points: Array) -> Array:
        """The free variables, from the first start and in units of their scale."""
        scaled: Array = ((points - self.starts[0]) / self.scale)[..., self.free]
        return scaled

    def from_scaled(self, scaled: Array) -> Array:
        if self.free.size == self.n:
            moved: Array = self.starts[0] + scaled * self.scale
            return moved
        points = np.broadcast_to(self.starts[0], (*scaled.shape[:-1], self.n)).copy()
        points[..., self.free] += scaled * self.scale[self.free]
        return points

    def snap(self, points: Array) -> Array:
        """The nearest points that are inside the bounds and on the variables' grids."""
        return round_to_grid(points, self.granularity).clip(self.lower, self.upper)

    def meets_linear(self, points: Array) -> Mask:
        matrix = self.linear_matrix
        if not len(matrix):
            return np.ones(points.shape[:-1], dtype=bool)
        # On decimal grids 0.1 + 0.2 is 0.3, whatever doubles make of it.
        on_grids = ~(matrix[:, self.granularity == 0]).any(axis=1)
        allowance = 1e-15 * on_grids * (np.abs(points) @ np.abs(matrix).T)
        return np.asarray((points @ matrix.T <= self.linear_limit + allowance).all(axis=-1))

    def admits(self, x: Array) -> bool:
        """Whether a point from elsewhere meets the bounds, grids and linear constraints, but for rounding."""
        return bool(np.isfinite(x).all() and self.key(self.snap(x)) == self.key(x) and self.meets_linear(x))

    def nearest_valid(self, x: Array) -> Array | None:
        """The point nearest to x, in the scaled 1-norm, that meets the linear constraints, if any."""
        x = self.snap(x)
        if self.meets_linear(x):
            return x
        n, granular = self.n, self.granularity > 0
        unit = np.where(granular, self.granularity, self.scale)
        rows = self.linear_matrix * unit
        norms = np.maximum(np.abs(rows).max(axis=1), np.finfo(float).tiny)
        slack = (self.linear_limit - self.linear_matrix @ x) / norms
        room = np.concatenate([(self.upper - x) / unit, (x - self.lower) / unit])
        # The unknowns are the steps up, then down. The solver's own tolerance may call for a margin.
        for margin in (0.0, 1e-12, 1e-6):
            solution = milp(
                np.tile(unit / self.scale, 2),
                constraints=LinearConstraint(np.hstack([rows, -rows]) / norms[:, None], ub=slack - margin),
                integrality=np.tile(granular, 2),
                bounds=Bounds(0, room + 1e-9),
            )
            if solution.x is not None:
                point = self.snap(x + (solution.x[:n] - solution.x[n:]) * unit)
                if self.meets_linear(point):
                    return point
        return None

    def key(self, point: Array) -> bytes:
        """Equal for two points that count as the same one."""
        return self.keys(np.atleast_2d(point))[0]

    def keys(self, points: Array) -> list[bytes]:
        scaled = (points - self.starts[0]) / self.scale
        # Adding 0.0 turns -0.0 into 0.0.
        return [row.tobytes() for row in scaled.round(_SAME_POINT_DECIMALS) + 0.0]


def round_to_grid(points: Array, granularity: Array) -> Array:
    """The nearest multiples of `granularity`, as a user would type them: 0.3, not 3 * 0.1."""
    if not granularity.any():
        return points
    step = np.where(granularity > 0, granularity, 1.0)
    count, per_unit = np.round(points / step), np.round(1 / step)
    divides_one = np.abs(per_unit * step - 1) < 1e-12
    on_grid = np.where(divides_one, count / np.maximum(per_unit, 1), count * step)
    return np.where(granularity > 0, on_grid + 0.0, points)
