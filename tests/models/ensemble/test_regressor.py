import numpy as np
import pytest
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor

from madssearch.models.ensemble.aggregate import Ensemble, EnsembleOptions, NoModelError
from madssearch.models.ensemble.member import Training
from madssearch.models.ensemble.regressor import Regressor
from model_data import sample


def test_a_regressor_is_cross_validated_and_sits_out_with_too_few_points():
    x, y = sample()
    folds = PredefinedSplit(np.arange(30) % 5)
    member = Regressor(KNeighborsRegressor(5))
    reference = cross_val_predict(member.estimator, x, y, cv=folds)
    np.testing.assert_allclose(member.fit(Training(x, y)).leave_one_out, reference)
    with pytest.raises(NoModelError):
        Ensemble(x[:3], y[:3], EnsembleOptions([member]))
