from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from scipy.special import expit

from madssearch.models.ensemble.uncertainty import (
    UNCERTAINTIES,
    constraint_disagreement,
    objective_disagreement,
    stencil,
)
from model_data import sample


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
