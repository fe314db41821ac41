import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from madssearch.subproblems.cutting_planes import proximal_step

seeds = st.integers(0, 2**16)


@given(seeds)
def test_the_proximal_step_matches_a_general_solver(seed):
    rng = np.random.default_rng(seed)
    heights, slopes, normals, room = (
        -rng.random(5),
        rng.normal(size=(5, 3)),
        rng.normal(size=(2, 3)),
        rng.random(2),
    )
    step, _ = proximal_step(heights, slopes, normals, room, 2.0)
    rows = {
        "type": "ineq",
        "fun": lambda v: np.concatenate([v[3] - heights - slopes @ v[:3], room - normals @ v[:3]]),
    }
    reference = minimize(lambda v: v[3] + v[:3] @ v[:3] / 4, np.zeros(4), constraints=rows, tol=1e-12)
    np.testing.assert_allclose(step, reference.x[:3], atol=1e-2)


def test_contradictory_walls_give_no_step():
    assert proximal_step(np.zeros(1), np.ones((1, 1)), np.array([[1.0], [-1.0]]), -np.ones(2), 1.0) is None
