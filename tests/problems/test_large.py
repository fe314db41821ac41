import numpy as np
import pytest
from scipy.optimize import minimize

from madssearch_problems import get


@pytest.mark.parametrize("name", ["stepped-beam-20", "tray-25", "oscillator-30", "truss-40"])
def test_slsqp_confirms_the_best_known_value(name):
    problem = get(name)
    widths = problem.upper - problem.lower
    result = minimize(
        lambda z: problem.fun(z * widths)[0] / problem.best_known,
        problem.x0 / widths,
        bounds=np.array(problem.bounds) / widths[:, None],
        constraints={"type": "ineq", "fun": lambda z: -problem.fun(z * widths)[1]},
        options={"ftol": 1e-8, "maxiter": 200},
    )
    assert result.success and result.fun == pytest.approx(1, rel=1e-4)


def test_a_uniform_beam_sags_as_the_textbook_says():
    problem = get("stepped-beam-100")
    sag = 5e4 * 500**3 / (3 * 2e7 * 5 * 60**3 / 12)
    assert problem.fun(problem.x0)[1][-1] == pytest.approx(sag / 2.5 - 1)


def test_the_ions_feel_no_force_across_their_first_line():
    problem = get("ion-chain-24")
    across = np.append(np.zeros(12), np.random.default_rng(0).normal(size=12))
    assert problem.fun(problem.x0 + across / 10)[0] == problem.fun(problem.x0 - across / 10)[0]
