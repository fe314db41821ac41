import numpy as np
import pytest

from madssearch.models.local.taylor import TaylorModel


@pytest.mark.parametrize("n", [1, 4])
def test_quadratics_are_reproduced_with_their_derivatives(n):
    rng = np.random.default_rng(0)
    halves, slopes, points = rng.normal(size=(3, n, n)), rng.normal(size=(3, n)), rng.normal(size=(5, n))
    hessians = halves + halves.transpose(0, 2, 1)

    def function(rows):
        return np.array([7 + slopes @ x + halves @ x @ x for x in rows])

    model = TaylorModel(function, n, 0.3)
    np.testing.assert_allclose(model.predict(points), function(points))
    np.testing.assert_allclose(model.predict(points[0]), function(points)[0])
    np.testing.assert_allclose(model.gradients(points[0]), slopes + hessians @ points[0])
    np.testing.assert_allclose(model.hessian(2), hessians[2])


@pytest.mark.parametrize(("coupled", "mixed"), [(True, 3), (False, 0)])
def test_cubic_terms_do_not_bias_the_hessian(coupled, mixed):
    def function(rows):
        x, y = rows.T
        return (x**2 + 3 * x * y + 5 * x**2 * y - y**3)[:, None]

    hessian = TaylorModel(function, 2, 0.7, coupled).hessian(0)
    np.testing.assert_allclose(hessian, [[2, mixed], [mixed, 0]], atol=1e-12)
