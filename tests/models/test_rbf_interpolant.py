import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.optimize import LinearConstraint, minimize
from scipy.spatial.distance import cdist

from madssearch.models.rbf_interpolant import KERNELS, RBFInterpolant

RNG = np.random.default_rng(0)
POINTS, PROBES = RNG.random((25, 3)), RNG.random((6, 3))
VALUES = np.column_stack([np.sin(4 * POINTS).sum(axis=1), POINTS.prod(axis=1)])


def scipy_fit(kernel, width, points, values):
    name = kernel.replace("thin-plate", "thin_plate_spline")
    return RBFInterpolator(points, values, kernel=name, epsilon=1 / width, degree=1)


@pytest.mark.parametrize("kernel", KERNELS)
def test_predictions_match_scipy(kernel):
    model = RBFInterpolant(POINTS, VALUES, kernel)
    assert np.allclose(model.predict(POINTS), VALUES)
    assert np.allclose(model.predict(PROBES), scipy_fit(kernel, model.width, POINTS, VALUES)(PROBES))


@pytest.mark.parametrize("kernel", KERNELS)
def test_leave_one_out_matches_refitting(kernel):
    model = RBFInterpolant(POINTS, VALUES, kernel)
    refitted = [
        scipy_fit(kernel, model.width, np.delete(POINTS, i, 0), np.delete(VALUES, i, 0))(POINTS[[i]])[0]
        for i in range(len(POINTS))
    ]
    assert np.allclose(model.leave_one_out(), refitted)


def test_the_power_function_is_the_inverse_weight_of_a_new_point_in_its_cardinal_function():
    model = RBFInterpolant(POINTS, VALUES)
    points = np.vstack([PROBES[0], POINTS])
    tail = np.column_stack([np.ones(26), points])
    kernel = (np.linalg.norm(points[:, None] - points, axis=2) / model.width) ** 3
    weight = np.linalg.inv(np.block([[kernel, tail], [tail.T, np.zeros((4, 4))]]))[0, 0]
    assert model.squared_power(points[:2]) == pytest.approx([1 / weight, 0], abs=1e-9)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("steps", [[0], [1, 1, 1], [0, 1], [0, 1, 1, 2, 3]], ids=str)
def test_single_repeated_and_collinear_points_are_interpolated(kernel, steps):
    points = 0.1 + np.outer(steps, [0.1, 0.2, 0.3])
    values = points[:, :1] ** 2
    model = RBFInterpolant(points, values, kernel)
    assert np.allclose(model.predict(points), values)
    assert np.isfinite(model.leave_one_out()).all()
    assert np.abs(model.predict(PROBES)).max() < 10


def test_tiny_variables_and_huge_outputs_change_nothing():
    scaled = RBFInterpolant(1e-12 * POINTS, 1e15 * VALUES).predict(1e-12 * PROBES)
    assert np.allclose(scaled / 1e15, RBFInterpolant(POINTS, VALUES).predict(PROBES))


def test_the_bounded_interpolant_solves_the_papers_quadratic_program():
    """The primal, in the weights of all centres, with the bound imposed at every probe."""
    points, values = np.array([[0.0], [0.2], [0.3], [0.7], [0.8], [1]]), np.array([3, 2, 0.2, 0.3, 2.5, 3])
    probes = np.array([[0.1], [0.35], [0.42], [0.5], [0.58], [0.65], [0.9]])
    centres = np.vstack([points, probes])
    kernel, tail = cdist(centres, centres) ** 3, np.column_stack([np.ones(13), centres])
    at_centres = np.hstack([kernel, tail])
    primal = minimize(
        lambda w: 1e-3 * w[:13] @ kernel @ w[:13],
        np.zeros(15),
        jac=lambda w: np.append(2e-3 * kernel @ w[:13], [0, 0]),
        method="SLSQP",
        constraints=[
            LinearConstraint(at_centres[:6], values, values),
            LinearConstraint(at_centres[6:], 0),
            LinearConstraint(np.hstack([tail.T, np.zeros((2, 2))]), 0, 0),
        ],
        options={"ftol": 1e-15, "maxiter": 1000},
    )
    model = RBFInterpolant(points, values[:, None])
    clipped, expected = model.predict(probes)[:, 0].clip(0), at_centres[6:] @ primal.x
    assert np.abs(clipped - expected).max() > 0.02
    assert model.predict_above(probes, 0) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("count", [2, 25])
def test_a_bound_keeps_the_data_and_changes_nothing_where_it_is_met(kernel, count):
    model = RBFInterpolant(POINTS[:count], VALUES[:count], kernel)
    probes, bound = (
        np.vstack([POINTS[:count], PROBES, PROBES, 3 * POINTS - 1]),
        VALUES[:count, 0].min() - 1e-3,
    )
    lifted = model.predict_above(probes, bound)
    assert lifted.min() >= bound and lifted[:count] == pytest.approx(VALUES[:count, 0], abs=1e-5)
    assert np.array_equal(model.predict_above(probes, -1e9), model.predict(probes)[:, 0])
