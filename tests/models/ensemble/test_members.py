import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.preprocessing import PolynomialFeatures

from madssearch.models.ensemble.member import QueryBatch, Training
from madssearch.models.ensemble.members import DEFAULT_MEMBERS, Polynomial
from model_data import sample


def test_there_are_eighteen_distinct_members():
    assert len(set(DEFAULT_MEMBERS)) == 18


@pytest.mark.parametrize("count", [14, 40])
@pytest.mark.parametrize("member", DEFAULT_MEMBERS, ids=repr)
def test_leave_one_out_matches_refitting(member, count):
    x, y = sample(count)
    relevance = np.linspace(1, 0.3, count)
    full = Training(x, y, relevance)
    refitted = []
    for row in range(count):
        rest = Training(*(np.delete(part, row, axis=0) for part in (x, y, relevance)))
        # The kernel width and the centres stay as they were, even a centre at the point left out.
        rest.mean_distance, rest.centres = full.mean_distance, np.arange(full.centres.size)
        query = QueryBatch(x[[row]], rest)
        to_centres = full.batch.squared_to_centres
        rest.batch.squared_to_centres, query.squared_to_centres = (
            np.delete(to_centres, row, 0),
            to_centres[[row]],
        )
        refitted.append(member.fit(rest).predict(query)[0])
    np.testing.assert_allclose(member.fit(full).leave_one_out, refitted, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("count", [12, 60])
def test_polynomials_match_scikit_learn_with_few_points_and_many(count):
    x, y = sample(count, 3)
    training, features = Training(x, y), PolynomialFeatures(3).fit_transform
    reference = Ridge(1e-3, fit_intercept=False).fit(features(x), y).predict(features(x + 0.3))
    predicted = Polynomial(3, 1e-3).fit(training).predict(QueryBatch(x + 0.3, training))
    np.testing.assert_allclose(predicted, reference, atol=1e-6)
