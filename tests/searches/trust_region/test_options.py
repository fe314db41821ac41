import numpy as np
import pytest

from search_states import cloud, fit_with


@pytest.mark.parametrize("seed", range(3))
def test_each_output_is_modelled_in_logarithms_or_plain_variables_whichever_suits_it(seed):
    def limits(x):
        return np.transpose([2 * np.log(x[0]) - 3 * np.log(x[1]), x[0] + 2 * x[1] - 3])

    fit = fit_with(lambda x: (x[0], limits(x)), np.exp(cloud(seed, 8)), bounds=[(0.05, 20)] * 2)
    points = np.exp(cloud(9, 10, reach=1.5))
    predicted = fit.model.predict(fit.region.to_local(fit.region.view.problem.to_scaled(points)))
    np.testing.assert_allclose(predicted[:, 1:], limits(points.T), atol=0.01)
