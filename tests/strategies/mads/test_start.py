import pytest

from bowl_problem import BOX, bowl
from madssearch import minimize


def test_a_function_that_always_fails_is_given_up_early():
    result = minimize(lambda x: 1 / 0, [0, 0], max_evals=300, on_error="fail")
    assert not result.success and result.nfev <= 30
    assert "Every evaluation failed" in result.message and "ZeroDivisionError" in result.message


@pytest.mark.parametrize("search", ["auto", "none"])
@pytest.mark.parametrize("rule", [lambda x: 3 - x[0], lambda x: float(x[0] < 3)], ids=["sloped", "pass/fail"])
def test_a_start_that_breaks_an_unrelaxable_constraint_is_left(search, rule):
    options = {"bounds": BOX, "unrelaxable": [0], "search": search, "max_evals": 150}
    result = minimize(lambda x: (bowl(x), [rule(x)]), [-2, 0], **options)
    assert result.success and result.fun < 4.2
