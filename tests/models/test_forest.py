import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor

from madssearch.models.forest import forest_predictions


@pytest.mark.parametrize("unit", [1e-15, 1.0, 1e15])
def test_the_forest_agrees_with_scikit_learns_in_any_unit(unit):
    rng = np.random.default_rng(0)
    points, queries = rng.random((200, 6)), rng.random((300, 6))
    values = (points[:, 2] > 0.6) + 0.3 * points[:, 0]
    expected = ExtraTreesRegressor(50, random_state=0).fit(points, values).predict(queries)
    trees = forest_predictions(points, unit * values, np.vstack([points, queries]), rng) / unit
    np.testing.assert_allclose(trees[:, :200] - values, 0, atol=1e-6)
    assert np.abs(trees[:, 200:].mean(axis=0) - expected).mean() < 0.03
    assert trees[:, 200:].std(axis=0).max() > 0.1
