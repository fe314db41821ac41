import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from bowl_problem import BOX, bowl
from madssearch import minimize


def test_a_variable_with_equal_bounds_is_fixed():
    result = minimize(bowl, [3, 0], bounds=[(3, 3), (-5, 5)], max_evals=40)
    assert (result.history.x[:, 0] == 3).all()
    assert result.x[1] == pytest.approx(2, abs=1e-4)


def test_with_all_variables_fixed_there_is_one_evaluation():
    result = minimize(bowl, [3, 1], bounds=[(3, 3), (1, 1)], max_evals=40)
    assert (result.nfev, result.fun, result.success) == (1, 5, True)


@pytest.mark.parametrize(
    ("x0", "options", "moved_to"),
    [
        ([9, 0], {"bounds": BOX}, [5, 0]),
        ([0.4, 1.6], {"integrality": [True, True]}, [0, 2]),
        ([0, 0], {"bounds": [(0.5, 3), (0, 1)], "integrality": [1, 0]}, [1, 0]),
        ([4, 0], {"bounds": [(-5, 5), (0, 5)], "constraints": LinearConstraint([1, 1], ub=3)}, [3, 0]),
    ],
)
def test_an_invalid_start_is_moved_with_a_warning(x0, options, moved_to):
    with pytest.warns(UserWarning, match="x0") as caught:
        result = minimize(bowl, x0, max_evals=1, **options)
    assert result.x == pytest.approx(moved_to)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_a_start_on_a_decimal_grid_stays_as_typed():
    result = minimize(lambda x: abs(x[0] - 4090.3), [4095.1], granularity=0.1, max_evals=60)
    assert result.history.x[0, 0] == 4095.1
    assert result.x[0] == 4090.3


@pytest.mark.parametrize("x0", [[0, 0], (0.0, 0.0), np.zeros(2, dtype=np.float32), None])
def test_starts_of_any_type_work(x0):
    assert minimize(bowl, x0, bounds=BOX, max_evals=40).x == pytest.approx([1, 2], abs=1e-3)


def test_a_scalar_start_works():
    assert minimize(lambda x: (x - 3) ** 2, 0, bounds=(-5, 5), max_evals=30).x == pytest.approx([3], abs=1e-3)
