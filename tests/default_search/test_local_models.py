"""The models and subproblems of the default and quadratic searches, against independent answers."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, minimize
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVC

from madssearch.models.local.failures import find_fences
from madssearch.models.local.likeliest import LocalModel
from madssearch.models.local.power_law import LogOrPlainModel
from madssearch.models.local.quadratic import QuadraticModel
from madssearch.subproblems.cutting_planes import proximal_step
from madssearch.subproblems.trust_region import Domain, TrustRegionProblem

seeds = st.integers(0, 2**16)


def varied(points):
    x, y = points[:, 0], points[:, 1]
    return np.column_stack([np.sin(2 * x) * y, np.abs(x - 0.2) + y, np.exp(3 * x + y) - 1, x * x - y])


def test_with_many_points_the_quadratic_is_the_regression():
    rng = np.random.default_rng(0)
    points, probes = rng.normal(size=(40, 3)), rng.normal(size=(5, 3))
    reference = make_pipeline(PolynomialFeatures(2), LinearRegression()).fit(points, varied(points))
    predicted = QuadraticModel(points, varied(points)).predict(probes)
    np.testing.assert_allclose(predicted, reference.predict(probes), rtol=1e-7, atol=1e-7)


@given(seeds)
def test_with_few_points_the_quadratic_has_the_least_frobenius_norm(seed):
    rng = np.random.default_rng(seed)
    points, values = rng.normal(size=(7, 3)), rng.normal(size=7)
    # The optimality conditions of min |H|²/2 under interpolation, with the nine entries of H as unknowns.
    system = np.column_stack(
        [np.ones(7), points, 0.5 * np.einsum("ki,kj->kij", points, points).reshape(7, 9)]
    )
    conditions = np.block([[np.diag([0] * 4 + [1] * 9), system.T], [system, np.zeros((7, 7))]])
    hessian = np.linalg.solve(conditions, np.concatenate([np.zeros(13), values]))[4:13].reshape(3, 3)
    model = QuadraticModel(points, values[:, None])
    np.testing.assert_allclose(model.predict(points)[:, 0], values, atol=1e-7)
    np.testing.assert_allclose(model.hessian(0), hessian, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(
    "fit",
    [
        QuadraticModel,
        LocalModel,
        lambda u, y: LogOrPlainModel(u, y, 0.3 * np.eye(2) + 0.05, np.array([True, False])),
    ],
)
def test_gradients_match_differences(fit):
    points = np.random.default_rng(1).uniform(-1, 1, (16, 2))
    model, at = fit(points, varied(points)), np.array([0.3, -0.2])
    np.testing.assert_allclose(model.gradients(at), approx_fprime(at, model.predict, 1e-6), atol=2e-4)


@given(seeds, st.integers(1, 5), st.integers(1, 20))
def test_a_linear_output_comes_out_exact_beside_rough_ones(seed, n, spare):
    rng = np.random.default_rng(seed)
    points, probes, slope = rng.normal(size=(n + spare, n)), rng.normal(size=(4, n)), rng.normal(size=n)
    model = LocalModel(points, np.column_stack([rng.normal(size=len(points)), points @ slope - 1]))
    np.testing.assert_allclose(model.predict(probes)[:, 1], probes @ slope - 1, atol=1e-6)


def test_noise_is_smoothed_and_a_clean_output_is_interpolated():
    rng = np.random.default_rng(2)
    points = rng.uniform(-1, 1, (60, 2))
    clean = (points**2).sum(axis=1)
    errors = (
        LocalModel(points, np.column_stack([clean, clean + 0.05 * rng.normal(size=60)])).predict(points).T
        - clean
    )
    assert np.abs(errors[0]).max() < 1e-8
    assert errors[1].std() < 0.025


def test_an_output_that_spans_orders_of_magnitude_is_transformed():
    rng = np.random.default_rng(3)
    points, probes = rng.uniform(-1, 1, (14, 2)), rng.uniform(-0.7, 0.7, (400, 2))

    def mistakes(transforms):
        model = LocalModel(points, np.expm1(points @ [[7], [3]]), transforms=transforms)
        return np.count_nonzero((model.predict(probes)[:, 0] > 0) != (probes @ [7, 3] > 0))

    assert mistakes(True) < mistakes(False) / 3


def test_each_output_takes_logarithms_or_plain_variables():
    rng = np.random.default_rng(4)
    logs, probes = rng.uniform(-1, 1, (8, 2)), rng.uniform(-1, 1, (5, 2))

    def outputs(u):
        return np.column_stack([u @ [2, -1], np.exp(u) @ [1, 3]])

    model = LogOrPlainModel(logs, outputs(logs), np.eye(2), np.array([True, True]))
    np.testing.assert_allclose(model.predict(probes), outputs(probes), atol=1e-8)


@pytest.mark.parametrize("fit", [QuadraticModel, LocalModel])
@pytest.mark.parametrize("points", [np.zeros((1, 2)), np.ones((6, 2)), np.outer(np.arange(6.0), [1, 2])])
def test_repeated_and_collinear_points_are_fitted(fit, points):
    values = np.column_stack([points[:, 0] ** 2, np.full(len(points), 3.0)])
    model = fit(points, values)
    np.testing.assert_allclose(model.predict(points), model.warp(values), atol=1e-6)


def test_a_fence_is_the_plane_of_a_hard_margin_svm():
    points = np.random.default_rng(5).normal(size=(40, 3))
    is_bad = points @ [1, 2, -1] > 1
    (fence,) = find_fences(points[~is_bad], points[is_bad], most=3)
    normal = SVC(kernel="linear", C=1e8, tol=1e-8).fit(points, is_bad).coef_[0]
    np.testing.assert_allclose(fence.normal, normal / np.linalg.norm(normal), atol=1e-3)
    assert fence.count == is_bad.sum()


def test_opposite_failures_get_two_fences_and_one_in_the_midst_none():
    good = np.array(list(itertools.product([-1.0, 1.0], repeat=2)))
    fences = find_fences(good, np.array([[0.1, 0.2], [2, 0], [-2, 0]]), most=3)
    np.testing.assert_allclose([fence.normal for fence in fences], [[1, 0], [-1, 0]], atol=1e-4)


@given(seeds, st.sampled_from([0.0, 0.25]))
def test_the_trust_region_step_is_as_good_as_brute_force(seed, grid):
    rng = np.random.default_rng(seed)
    target, normal, points = 2 * rng.normal(size=2), rng.normal(size=2), rng.normal(size=(9, 2))

    def outputs(u):
        return np.column_stack([((u - target) ** 2).sum(axis=1), u @ normal + 0.3 * (u**2).sum(axis=1) - 0.4])

    box = np.ones(2)
    domain = Domain(1.0, -box, box, np.array([grid, 0]), np.array([[0.0, 1.0]]), np.array([0.6]))
    problem = TrustRegionProblem(QuadraticModel(points, outputs(points)), 2)
    step = problem.solve(domain)

    def allowed(u):
        in_ball = (u[:, domain.grid == 0] ** 2).sum(axis=1) <= 1 + 1e-5
        return in_ball & (u[:, 1] <= 0.6 + 1e-5) & (outputs(u)[:, 1] <= 1e-5)

    first = np.linspace(-1, 1, 9 if grid else 201)
    candidates = np.stack(np.meshgrid(first, np.linspace(-1, 1, 201)), axis=-1).reshape(-1, 2)
    assert allowed(step.point[None])[0] and (not grid or step.point[0] % grid == 0)
    assert outputs(step.point[None])[0, 0] <= outputs(candidates[allowed(candidates)])[:, 0].min() + 1e-5
    if not grid:
        assert outputs(problem.back_off(step, np.array([0.01]))[None])[0, 1] <= -0.01 + 1e-6


@given(seeds)
def test_the_proximal_step_matches_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    heights, slopes, walls, room = (
        -rng.random(5),
        rng.normal(size=(5, 3)),
        rng.normal(size=(2, 3)),
        rng.random(2),
    )
    step, _ = proximal_step(heights, slopes, walls, room, 2.0)
    rows = {
        "type": "ineq",
        "fun": lambda v: np.concatenate([v[3] - heights - slopes @ v[:3], room - walls @ v[:3]]),
    }
    reference = minimize(lambda v: v[3] + v[:3] @ v[:3] / 4, np.zeros(4), constraints=rows, tol=1e-12)
    np.testing.assert_allclose(step, reference.x[:3], atol=1e-2)


def test_contradictory_walls_give_no_step():
    assert proximal_step(np.zeros(1), np.ones((1, 1)), np.array([[1.0], [-1.0]]), -np.ones(2), 1.0) is None
