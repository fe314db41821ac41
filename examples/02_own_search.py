"""A search step of your own, tried before the quadratic search in each iteration."""

from collections import Counter

import numpy as np

import madssearch


def nearly_symmetric(x):
    return np.sum((x - 2) ** 4) + 10 * np.var(x) + 0.1 * x[0]


def symmetrise(state):
    """What the engineer knows and no model does: good designs have all their variables alike."""
    yield np.full_like(state.x, state.x.mean())


result = madssearch.minimize(
    nearly_symmetric, [-3, 4, 0, 5, 1], bounds=[(-5, 5)] * 5, search=[symmetrise, "quadratic"], max_evals=80
)
print(f"f = {result.fun:.4f}; evaluations by source: {dict(Counter(result.history.source.tolist()))}")
