"""The ellipsoid in which a noisy run samples, and trusts its models."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from madssearch.core.arrays import Array, Mask
from madssearch.problem.labels import holding_labels
from madssearch.problem.problem import Problem
from madssearch.subproblems.ellipsoid import EllipsoidalRegion
from madssearch.subproblems.sqp import Domain, LinearRows

# The least reach along a grid, in its steps: about half of the samples then leave the centre's value.
_LEAST_STEPS = 1.0
# The reach stays within these, in units of the scale, and within the bounds' own distance.
_LEAST_REACH, _MOST_REACH = 1e-10, 1e6
# Beyond this ratio of its longest axis to its shortest, the ellipsoid loses the digits of a double.
_MOST_SKEW = 1e6
_PROJECTIONS = 30


@dataclass(frozen=True, eq=False)
class SamplingRegion(EllipsoidalRegion):
    """Its own coordinates z make it the unit ball. A variable on a grid has a coordinate to itself."""

    problem: Problem
    x: Array
    """The centre, in the user's units."""
    shape: Array
    """A column for each coordinate: its step in the problem's scaled coordinates."""

    @classmethod
    def first(cls, problem: Problem, x: Array) -> "SamplingRegion":
        """Labels have no order, so a region holds them."""
        problem = holding_labels(problem, x) if problem.categorical else problem
        identity = np.eye(problem.free.size)
        return cls(problem, x, identity).stretched(identity)

    @cached_property
    def _centre(self) -> Array:
        return self.problem.to_scaled(self.x)

    @property
    def axes(self) -> Array:
        return self.shape

    @cached_property
    def _grid(self) -> Array:
        return (self.problem.granularity / self.problem.scale)[self.problem.free]

    @property
    def has_grids(self) -> bool:
        return bool(self._grid.any())

    @property
    def is_continuous(self) -> bool:
        """Whether any variable is."""
        return bool((self._grid == 0).any())

    @property
    def frame(self) -> Array:
        """How far it reaches from the centre along each variable, in the user's units."""
        sizes = np.zeros(self.problem.n)
        sizes[self.problem.free] = 1 / np.linalg.norm(self.inverse, axis=0)
        return sizes * self.problem.scale

    def shares_labels(self, points: Array) -> Mask:
        held = self.problem.lower == self.problem.upper
        return np.asarray((points == self.x)[..., held].all(axis=-1))

    def at(self, x: Array) -> "SamplingRegion":
        return replace(self, x=np.array(x))

    def coordinates(self, points: Array) -> Array:
        return (self.problem.to_scaled(points) - self._centre) @ self.inverse.T

    def points(self, coordinates: Array) -> Array:
        """In the user's units, on the grids, inside the bounds and if possible inside the screened limits."""
        problem, (lower, upper) = self.problem, self.problem.scaled_bounds
        scaled = self._centre + coordinates @ self.shape.T
        # A step to a bound ends a solver's tolerance short of it, and `at` clips one that goes beyond.
        near = 1e-6 * np.linalg.norm(self.shape, axis=1)
        scaled = scaled + 2 * near * ((scaled > upper - near) * 1.0 - (scaled < lower + near))
        points = problem.at(problem.axes.of(problem.from_scaled(scaled)))
        return problem.moved_inside(points, 0.0) if problem.screened else points

    def stretched(self, stretch: Array) -> "SamplingRegion":
        """The image of the ball under this matrix, as far as the bounds and the grids allow."""
        if not stretch.size:
            return self
        lower, upper = self.problem.scaled_bounds
        left, lengths, _ = np.linalg.svd(self.shape @ stretch)
        shape = left * np.maximum(lengths, max(lengths[0] / _MOST_SKEW, _LEAST_REACH))
        # A point of the sphere has a coordinate of about 1 / √n, so the ball may outgrow the box.
        most = np.minimum(0.5 * (upper - lower), _MOST_REACH) * max(0.7 * self._grid.size**0.5, 1.0)
        for axis in np.flatnonzero(np.linalg.norm(shape, axis=1) > most):
            # Squeezing along the variable's own direction in the ball keeps the slant of a valley.
            reach = np.linalg.norm(shape[axis])
            along = shape[axis] / reach
            shape = shape - max(1 - most[axis] / reach, 0) * np.outer(shape @ along, along)
        order, count = np.argsort(self._grid == 0, kind="stable"), np.count_nonzero(self._grid)
        triangle = np.linalg.qr(shape[order].T)[1].T
        triangle *= np.sign(triangle.diagonal())
        if count:
            # The continuous variables still follow the others as they did.
            block = triangle[:count, :count]
            follow = solve_triangular(block, triangle[count:, :count].T, trans="T", lower=True).T
            least = _LEAST_STEPS * self._grid[order[:count]]
            reach = np.maximum(1 / np.linalg.norm(np.linalg.inv(block), axis=0), least)
            triangle[:count, :count], triangle[count:, :count] = np.diag(reach), follow * reach
        back = np.argsort(order)
        return replace(self, shape=triangle[back][:, back])

    def domain(self, radius: float, cuts: LinearRows | None = None) -> Domain:
        """Where a step may end. Along a grid, the reach is rounded up."""
        lower, upper = self.problem.scaled_bounds - self._centre
        linear, limit = self.problem.scaled_linear
        # A little inside, as the user's linear constraints forgive no rounding.
        inside = 1e-6 * np.linalg.norm((linear @ self.shape)[:, self._grid == 0], axis=1)
        slack = limit - linear @ self._centre - inside
        domain = self._ball(radius, (-lower, upper), (linear, slack), self._grid, 0.5 - 1e-9)
        return domain if cuts is None else domain.cut(cuts)

    def sample(self, rng: np.random.Generator, count: int, cuts: LinearRows | None) -> Array:
        """Allowed points near the surface, in opposite pairs along random orthogonal axes."""
        if not (n := self._grid.size):
            return np.tile(self.x, (count, 1))
        domain = self.domain(1.0, cuts)
        axes = np.vstack([np.linalg.qr(rng.normal(size=(n, n)))[0].T for _ in range(-(-count // (2 * n)))])
        # Several radii tell the slope at the centre from that of a chord.
        axes *= rng.uniform(0.7, 1.2, (len(axes), 1))
        z = np.stack([axes, -axes], axis=1).reshape(-1, n)[:count]
        # A grid is left at random, as often as the step is long, where plain rounding would never leave it.
        grid = np.where(domain.grid > 0, domain.grid, 1)
        z = np.where(domain.grid > 0, np.floor(z / grid + rng.random(z.shape)) * grid, z)
        lengths = np.maximum(np.linalg.norm(domain.matrix, axis=1), 1e-300)
        normals, limits = domain.matrix / lengths[:, None], domain.limit / lengths
        # Half of the points beyond a boundary are projected and half reflected, so that a corner is filled.
        back = rng.choice([1.0, 2.0], (count, 1))
        for _ in range(_PROJECTIONS if np.isfinite(limits).any() else 0):
            beyond = z @ normals.T - limits
            if beyond.max() <= 1e-9:
                break
            z = z - back * np.maximum(beyond.max(axis=1, keepdims=True), 0) * normals[beyond.argmax(axis=1)]
        points = self.points(z)
        return points[self.problem.allows(points)]
