import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.optimize import approx_fprime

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


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_gradient_matches_differences(kernel):
    model = RBFInterpolant(POINTS, VALUES, kernel)
    differences = approx_fprime(PROBES[0], lambda x: model.predict(x[None])[0], 1e-6)
    assert np.allclose(model.gradient(PROBES[0]), differences, atol=1e-4)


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
    assert np.isfinite([*model.leave_one_out().flat, *model.gradient(points[0]).flat]).all()
    assert np.abs(model.predict(PROBES)).max() < 10


def test_tiny_variables_and_huge_outputs_change_nothing():
    scaled = RBFInterpolant(1e-12 * POINTS, 1e15 * VALUES).predict(1e-12 * PROBES)
    assert np.allclose(scaled / 1e15, RBFInterpolant(POINTS, VALUES).predict(PROBES))
