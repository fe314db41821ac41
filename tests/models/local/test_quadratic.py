import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from madssearch.models.local.quadratic import QuadraticModel
from model_data import varied

seeds = st.integers(0, 2**16)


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
