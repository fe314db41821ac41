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
