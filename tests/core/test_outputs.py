import pytest

from bowl_problem import bowl
from madssearch import minimize


def test_a_changing_number_of_constraints_is_an_error_with_both_counts():
    with pytest.raises(ValueError, match="from 1 to 3") as caught:
        minimize(lambda x: (bowl(x), [-1.0] * (3 if x.any() else 1)), [0, 0])
    assert caught.value.result.nfev == 1
