import numpy as np
import scipy.optimize

from bowl_problem import BOX, bowl
from madssearch import minimize, scipy_method


def test_the_scipy_method_gives_the_run_of_minimize():
    seen, constraint = [], {"type": "ineq", "fun": lambda x: 2 - x.sum()}
    shared = {"args": ((2, 2),), "bounds": BOX, "constraints": constraint}
    theirs = scipy.optimize.minimize(
        bowl, [0, 0], method=scipy_method, callback=seen.append, options={"maxfev": 25, "seed": 3}, **shared
    )
    ours = minimize(bowl, [0, 0], max_evals=25, seed=3, **shared)
    np.testing.assert_array_equal(theirs.history.x, ours.history.x)
    assert isinstance(seen[0], np.ndarray)
    limited = scipy.optimize.minimize(bowl, [0, 0], method=scipy_method, options={"maxiter": 2})
    assert limited.nit == 2 and "iteration limit" in limited.message
