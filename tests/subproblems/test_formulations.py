from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm

from madssearch.subproblems.criteria import Gaussian, Sigmoid
from madssearch.subproblems.formulations import FORMULATIONS, Formulation


@pytest.mark.parametrize("lam", [0, 0.3])
@pytest.mark.parametrize("gaussian", [False, True])
@pytest.mark.parametrize("name", FORMULATIONS)
def test_formulations_match_the_papers_formulas(name, gaussian, lam):
    rng = np.random.default_rng(0)
    f, c = rng.uniform(-1, 1, 40), rng.uniform(-2, 0.5, (40, 2))
    s, sigma_c = rng.uniform(1, 2, 40), rng.uniform(0.5, 2, (40, 2))
    t = (0.2 - f) / s
    if gaussian:
        p, pi, ei = norm.cdf(-c / sigma_c).prod(1), norm.cdf(t), s * (t * norm.cdf(t) + norm.pdf(t))
    else:
        p, pi, ei = expit(-3 * c / sigma_c).prod(1), expit(0.1 * t), s * (t * expit(t) + np.exp(-t * t / 2))
    mu, relaxed, none = 4 * p * (1 - p), c - lam * sigma_c, c[:, :0]
    expected, limits = {
        "SP1": (f - lam * s, relaxed),
        "SP2": (f - lam * s, 0.5 - p[:, None]),
        "SP3": (-ei - lam * s, relaxed),
        "SP4": (-ei * p, none),
        "SP5": (-ei * p - lam * s, none),
        "SP6": (-ei * p - lam * s * mu, none),
        "SP7": (-ei * p - lam * (ei * mu + p * s), none),
        "SP8": (-pi * p, none),
    }[name]

    formulation = Formulation(name, lam, Gaussian() if gaussian else Sigmoid(3, 0.1))
    outputs = formulation(SimpleNamespace(f=f, c=c, sigma_f=s, sigma_c=sigma_c), 0.2)
    objective, constraints = outputs[:, 0], outputs[:, 1:]
    np.testing.assert_allclose(objective if name in ("SP1", "SP2") else -np.exp(-objective), expected)
    np.testing.assert_array_equal(constraints <= 0, limits <= 0)
