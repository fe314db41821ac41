import numpy as np
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from madssearch.models.local.components import Components

RNG = np.random.default_rng(0)
COLUMNS = RNG.normal(size=(60, 20))
KERNELS = np.array([COLUMNS @ COLUMNS.T, np.eye(60)])
SHAPE = RNG.normal(size=(1, 60))
VALUES = COLUMNS @ RNG.normal(size=20) * 2 + 0.3 * RNG.normal(size=60) + 5 * SHAPE[0]


def covariance(variances):
    return np.tensordot(variances[:2], KERNELS, 1) + variances[2] * SHAPE.T @ SHAPE


def test_the_factorisation_matches_a_direct_solve():
    variances = np.array([2.0, 0.1, 7.0])
    process, expected = Components(KERNELS, SHAPE, variances), np.linalg.solve(covariance(variances), VALUES)
    np.testing.assert_allclose(process.cholesky.solve(VALUES), expected, atol=1e-6)


def test_sweeps_reach_the_most_likely_variances():
    variances = np.ones(3)
    for _ in range(30):
        variances = Components(KERNELS, SHAPE, variances).updated_variances(VALUES)
    best = minimize(
        lambda logs: -multivariate_normal(cov=covariance(np.exp(logs))).logpdf(VALUES), np.ones(3)
    )
    np.testing.assert_allclose(variances, np.exp(best.x), rtol=0.01)
