from hypothesis import given, settings
from hypothesis import strategies as st

from madssearch.problem.coordinates import Logarithm, Steps


@settings(max_examples=300)
@given(st.floats(400, 1000))
def test_a_logarithm_comes_back_to_the_last_bit(x):
    form = Logarithm(1e-300, 1e300)
    assert form.x(form.value(x)) == x


@given(st.integers(1, 10**9), st.integers(-30, 30))
def test_a_typed_value_stays_as_typed(digits, power):
    form, value = Logarithm(1e-40, 1e40), float(f"{digits}e{power}")
    assert form.value(form.x(value)) == value


def test_steps_count_from_their_origin():
    grid = Steps(0.05, 0.1)
    assert [grid.value(float(count)) for count in (0, 3, 70)] == [0.05, 0.35, 7.05]
    assert grid.x(7.05) == 70 and not grid.x(0.1).is_integer()
