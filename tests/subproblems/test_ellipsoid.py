import numpy as np
import pytest

from madssearch.subproblems.ellipsoid import EllipsoidalRegion


class Slanted(EllipsoidalRegion):
    axes = np.array([[2.0, 1, 0], [-0.5, 1, 0], [0, 0, 2.5]])


def test_the_domain_holds_exactly_the_steps_within_bounds_linear_constraints_and_cuts():
    below, above, row = np.array([1, np.inf, 9]), np.array([0.5, 0.7, 1]), np.array([[1.0, -1, 0]])
    domain = Slanted()._ball(1, (below, above), (row, np.array([0.6])), np.array([0, 0, 1.0]), 0.2)
    domain = domain.cut((np.array([[0, 1.0, 0]]), np.array([0.4])))
    steps = np.random.default_rng(0).uniform(-1, 1, (500, 3))
    offsets = steps @ Slanted.axes.T
    allowed = ((-below <= offsets) & (offsets <= above)).all(axis=1) & (offsets @ row[0] <= 0.6)
    inside = (steps @ domain.matrix.T <= domain.limit).all(axis=1) & (steps <= domain.upper).all(axis=1)
    assert inside.sum() > 10 and np.array_equal(inside, allowed & (steps[:, 1] <= 0.4))


@pytest.mark.parametrize(("allowance", "reach"), [(-0.2, 2), (0.2, 3)])
def test_a_grid_variable_reaches_whole_steps(allowance, reach):
    room, none = np.full((2, 3), np.inf), (np.empty((0, 3)), np.empty(0))
    domain = Slanted()._ball(1, room, none, np.array([0, 0, 1.0]), allowance)
    assert 2.5 * np.array([-domain.lower[2], domain.upper[2], domain.grid[2]]) == pytest.approx(
        [reach, reach, 1]
    )
