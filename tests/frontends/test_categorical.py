import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from madssearch import minimize
from madssearch.frontends.inputs import make_problem


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"categorical": [2]}, "only 2"),
        ({"categorical": [-1]}, "indices into x"),
        ({"categorical": [False, True]}, "indices into x"),
        ({"categorical": "steel"}, "indices into x"),
        ({"categorical": [1, 1]}, "twice"),
        ({"bounds": [(0, 1), (0, None)]}, "finite bounds"),
        ({"bounds": None}, "finite bounds"),
        ({"bounds": [(0, 1), (0.2, 0.8)]}, "no multiple of 1"),
        ({"granularity": [0, 0.5]}, "granularity is 0.5"),
        ({"constraints": LinearConstraint([[1, 1]], ub=2)}, "linear constraint"),
        ({"constraints": LinearConstraint([[1, 1]], 1, 1)}, "linear constraint"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(options, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(pytest.fail, [0, 1], **{"bounds": [(0, 1), (0, 3)], "categorical": [1], **options})


def test_a_single_label_is_a_fixed_variable():
    problem = make_problem([0, 1, 2], [(0, 1), (0, 3), (2, 2)], categorical=[2, 1], integrality=[0, 1, 0])
    assert problem.categorical == (1,)
    assert problem.granularity.tolist() == [0, 1, 1]


def test_without_a_start_no_label_is_favoured():
    firsts = [make_problem(None, [(0, 2)], categorical=[0], seed=seed).starts[0, 0] for seed in range(150)]
    assert np.bincount(np.array(firsts, dtype=int)).min() > 30
