import inspect

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from madssearch import minimize, solve


def is_met(value, limit, variables=None, **options):
    stated = {"minimize": "f", "subject_to": limit, "max_evals": 1, **options}
    return solve(lambda **_: {"f": 0, "g": value}, variables or {"x": 1}, **stated).success


@pytest.mark.parametrize(
    ("number", "allowed"),
    [
        (2e-9, 2e-15),
        (1e-4, 1e-10),
        (1e-3, 1e-6),
        (0.0123456, 1e-6),
        (1, 1e-6),
        (-330, 1e-6),
        (1e6, 1e-2),
        (3e12, 3e6),
        (0, 1e-6),
    ],
)
def test_the_default_follows_the_number_of_the_equality(number, allowed):
    limit = f"g == {number}"
    assert is_met(number + 0.9 * allowed, limit) and not is_met(number + 1.1 * allowed, limit)


def test_a_fixed_variable_is_such_a_number_and_rounding_is_none():
    assert not is_met(2.1e-9, "g == wanted", {"wanted": 2e-9})
    assert is_met(1e-7, "g + 0.1 + 0.2 == 0.3")


def test_a_tolerance_that_is_given_stays_absolute():
    assert is_met(9e-7, "g == 2e-9", equality_tol=1e-6)
    assert not is_met(3e12 + 1, "g == 3e12", equality_tol={"g == 3e12": 1e-6})


def test_each_entry_of_a_vector_has_its_own_default_also_after_resuming(tmp_path):
    def meets(values, **options):
        both = NonlinearConstraint(lambda x: values, [2e-12, 5, 0], [2e-12, 5, 1])
        return minimize(lambda x: 0, [0], constraints=both, max_evals=1, **options).success

    assert [meets([2e-12, 5 + 5e-7, 0.5], journal=tmp_path / "run.csv") for _ in range(2)] == [True, True]
    default = inspect.signature(minimize).parameters["equality_tol"].default
    assert default == 1e-6 and not meets([2.1e-12, 5, 0.5], equality_tol=default)
    assert meets([2.1e-12, 5, 0.5], equality_tol=1e-6)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_linear_equalities_that_contradict_each_other_are_refused_in_any_unit(unit):
    rows = LinearConstraint([[1, -1], [1, 1], [1, 0]], *[unit * np.array([0, 2, 1.5])] * 2)
    with pytest.raises(ValueError, match="no point"):
        minimize(pytest.fail, [unit, unit], bounds=[(0, 3 * unit)] * 2, constraints=rows)
