from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from scipy.special import expit
from sklearn.linear_model import Ridge
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor
from sklearn.preprocessing import PolynomialFeatures

from madssearch.models.ensemble.aggregate import Ensemble, NoModelError, Recipe
from madssearch.models.ensemble.member import Batch, Training
from madssearch.models.ensemble.members import DEFAULT_MEMBERS, Polynomial
from madssearch.models.ensemble.regressor import Regressor
from madssearch.models.ensemble.uncertainty import (
    UNCERTAINTIES,
    constraint_disagreement,
    objective_disagreement,
    stencil,
)
from madssearch.models.ensemble.weights import WEIGHTINGS, order_errors, weigh


def sample(count=30, n=2):
    x = np.random.default_rng(0).normal(size=(count, n))
    return x, np.column_stack([np.sin(2 * x).sum(axis=1), (x**2).sum(axis=1) - n])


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
        query = Batch(x[[row]], rest)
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
    predicted = Polynomial(3, 1e-3).fit(training).predict(Batch(x + 0.3, training))
    np.testing.assert_allclose(predicted, reference, atol=1e-6)


def test_a_regressor_is_cross_validated_and_sits_out_with_too_few_points():
    x, y = sample()
    folds = PredefinedSplit(np.arange(30) % 5)
    member = Regressor(KNeighborsRegressor(5))
    reference = cross_val_predict(member.estimator, x, y, cv=folds)
    np.testing.assert_allclose(member.fit(Training(x, y)).leave_one_out, reference)
    with pytest.raises(NoModelError):
        Ensemble(x[:3], y[:3], Recipe([member]))


def test_order_error_counts_swapped_pairs_and_wrong_signs():
    y = np.array([[1.0, -1], [2, 0], [3, 1], [4, 2]])
    one_swap = np.array([[10.0, -5], [30, 5], [20, 5], [40, 5]])
    np.testing.assert_allclose(order_errors(y, np.array([y / 10, one_swap])), [[0, 0], [2 / 16, 1 / 4]])


@pytest.mark.parametrize(
    ("weighting", "errors", "proportions"),
    [
        ("select", [0.3, 0.1, 0.9, 0.2], [0.3, 0.5, 0, 0.4]),
        ("select", [0.1, 0.1, 0.9, 0.1, 0.1], [1, 1, 0, 1, 1]),
        ("select", [0, 0, 0.2, 0.5], [1, 1, 0.1, 0]),
        ("total", [0.3, 0.1, 0.6], [0.7, 0.9, 0.4]),
        ("best", [0.3, 0.1, 0.6], [0, 1, 0]),
        ("power", [0.1, 0.3], [1 / 0.11, 1 / 0.31]),
        *[(weighting, [0.0, 0.0], [1, 1]) for weighting in WEIGHTINGS],
        *[(weighting, [0.4], [1]) for weighting in WEIGHTINGS],
    ],
)
def test_weights(weighting, errors, proportions):
    weights = weigh(np.array(errors)[:, None], weighting, 3)[:, 0]
    np.testing.assert_allclose(weights, np.array(proportions) / sum(proportions))


@pytest.mark.parametrize("n", [1, 2, 7])
def test_the_simplex_is_regular_and_centred(n):
    np.testing.assert_allclose(pdist(stencil("smooth", n)), 0.001 * np.sqrt(2))
    np.testing.assert_allclose(stencil("smooth", n).sum(axis=0), 0, atol=1e-17)


@pytest.mark.parametrize("kind", UNCERTAINTIES)
def test_models_with_the_same_trend_agree_and_opposite_ones_disagree(kind):
    f = np.sin(2 * (sample(n=4)[0][:, None] + stencil(kind, 4))).sum(axis=2)
    weights = np.array([0.3, 0.7])
    np.testing.assert_allclose(
        objective_disagreement(kind, np.array([f, f / 10 + 20]), weights), 0, atol=1e-9
    )
    np.testing.assert_allclose(objective_disagreement(kind, np.array([f, -f]), weights), 1)


def over_pairs(disagreement, values, weights):
    """Equation (6), term by term."""
    pairs = list(combinations(range(len(values)), 2))
    terms = [disagreement(values[p], values[q]) for p, q in pairs]
    return np.average(terms, axis=0, weights=[weights[p] * weights[q] for p, q in pairs])


@given(st.integers(0, 999), st.integers(2, 5), st.integers(1, 4))
def test_the_four_uncertainties_match_their_definitions(seed, members, n):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.ones(members), 2).T
    simplex = np.column_stack([stencil("smooth", n), np.ones(n + 1)])

    def by_cosine(a, b):
        g, h = np.linalg.solve(simplex, a)[:n], np.linalg.solve(simplex, b)[:n]
        return (1 - g @ h / np.linalg.norm(g) / np.linalg.norm(h)) / 2

    def by_descent(a, b):
        return np.mean((a[1:] < a[0]) ^ (b[1:] < b[0]))

    for kind, definition in [("smooth", by_cosine), ("nonsmooth", by_descent)]:
        values = rng.normal(size=(members, 1, len(stencil(kind, n))))
        expected = over_pairs(definition, values[:, 0], weights[:, 0])
        np.testing.assert_allclose(objective_disagreement(kind, values, weights[:, 0]), expected, atol=1e-9)

    values = rng.normal(size=(members, 3, 2))
    definitions = [("smooth", lambda a, b: expit(-a * b)), ("nonsmooth", lambda a, b: (a <= 0) ^ (b <= 0))]
    for (kind, definition), j in product(definitions, range(2)):
        expected = over_pairs(definition, values[:, :, j], weights[:, j])
        np.testing.assert_allclose(constraint_disagreement(kind, values, weights)[:, j], expected, atol=1e-9)


@pytest.mark.parametrize("kind", UNCERTAINTIES)
def test_multiplying_the_outputs_multiplies_the_uncertainties(kind):
    x, y = sample(12)
    y[:, 1] = np.cos(2 * x).sum(axis=1)
    recipe = Recipe(objective_uncertainty=kind, constraint_uncertainty=kind)
    plain, scaled = (Ensemble(x, factor * y, recipe).at(sample(50)[0] + 0.1) for factor in (1, 100))
    for name in ("f", "c", "sigma_f", "sigma_c"):
        assert getattr(plain, name).any()
        np.testing.assert_allclose(getattr(scaled, name), 100 * getattr(plain, name), rtol=1e-5, atol=1e-6)


def test_a_quadratic_is_reproduced_with_no_uncertainty_and_an_anchor_is_met():
    x, y = sample()
    ensemble = Ensemble(x, y[:, 1:], Recipe())
    estimate = ensemble.at(x + 0.2)
    np.testing.assert_allclose(estimate.f, ((x + 0.2) ** 2).sum(axis=1) - 2, atol=5e-3)
    assert estimate.sigma_f.max() < 1e-3
    ensemble.anchor(x[3], np.array([5.0]))
    np.testing.assert_allclose(ensemble.at(x[[3]]).f, 5)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("steps", [[0, 1], [1, 1], [0, 0, 0, 1, 1, 2, 3, 3, 4, 5]])
def test_repeated_and_collinear_points_give_finite_estimates(steps, weighting):
    x = np.outer(steps, [1.0, 2, 0])
    y = np.column_stack([x[:, 0] ** 2, np.full(len(x), 0.1), x[:, 1] - 1])
    estimate = Ensemble(x, y, Recipe(weighting=weighting)).at(1e3 * sample(n=3)[0])
    assert all(np.isfinite(v).all() for v in (estimate.f, estimate.c, estimate.sigma_f, estimate.sigma_c))
