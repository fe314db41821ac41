import numpy as np

from disc_problem import solve
from madssearch.searches.trust_region.local_search import local_search
from madssearch.searches.uncertainty.local import recipe_for
from madssearch.subproblems.criteria import Gaussian
from madssearch.subproblems.formulations import Formulation
from madssearch.subproblems.solver import Effort


def test_the_training_set_is_the_nearest_good_points_however_long_the_history():
    points = np.random.default_rng(0).uniform(-3, 3, (2000, 2))
    f = np.where(np.arange(2000) % 3, (points**2).sum(axis=1), np.nan)
    samples = []

    def search(state):
        return local_search(state, recipe_for(samples.append, Formulation("SP1", 0, Gaussian()), Effort()))

    solve(search, lambda x: x @ x, initial=(points, f), max_evals=2, f_target=None)
    assert 6 <= len(samples[0].x) <= 12
    assert np.isfinite(samples[0].y).all()
    assert np.ptp(samples[0].x, axis=0).max() < 2
