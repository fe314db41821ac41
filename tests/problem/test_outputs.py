from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from bowl_problem import bowl
from madssearch import minimize
from madssearch.problem.outputs import pass_fail, plateau_levels, read_outputs, truth_values


def test_a_changing_number_of_constraints_is_an_error_with_both_counts():
    with pytest.raises(ValueError, match="from 1 to 3") as caught:
        minimize(lambda x: (bowl(x), [-1.0] * (3 if x.any() else 1)), [0, 0])
    assert caught.value.result.nfev == 2 and len(caught.value.result.history) == 1


PACKINGS = {
    "bare": lambda value: value,
    "list": lambda value: [value],
    "nested": lambda value: [[value]],
    "objects": lambda value: pd.Series([value], dtype=object),
}
MISSING = [np.ma.masked, np.ma.array([0.0], mask=True), pd.NA, pd.NaT, pd.array([None], "Float64"), [None]]


@pytest.mark.parametrize("pack", PACKINGS.values(), ids=PACKINGS)
def test_a_missing_value_of_any_library_is_a_failure(pack):
    for value in [*MISSING, complex("nan"), Decimal("nan"), np.datetime64("NaT", "s"), 10**400]:
        assert read_outputs((1.0, [-1.0, pack(value)])).failed, value
        if not isinstance(pack(value), complex):
            assert read_outputs(pack(value)).failed, value


@pytest.mark.parametrize("pack", PACKINGS.values(), ids=PACKINGS)
def test_a_value_that_would_lose_something_is_refused_by_name(pack):
    causes = [(1 + 2j, "complex"), (np.array([2j]), "complex"), (np.ma.array([2j]), "complex")]
    for value, cause in [*causes, (np.timedelta64(5, "m"), "time|real"), ("n/a", "'n/a'"), ({1.0}, "real")]:
        for returned in (pack(value), (1.0, pack(value)), (1.0, [np.zeros(2), pack(value)])):
            with pytest.raises(ValueError, match=cause):
                read_outputs(returned)


def test_what_loses_nothing_is_read():
    c = [
        Fraction(1, 2),
        Decimal("1.5"),
        "2.5",
        np.array([3 + 0j]),
        np.ma.array([4, 5]),
        bytearray(b"6"),
        True,
    ]
    assert read_outputs((np.float32(2), c)).c.tolist() == [0.5, 1.5, 2.5, 3, 4, 5, 6, 1]
    assert truth_values([np.zeros(2), [np.True_, 1]]).tolist() == [False, False, True, False]


def test_a_missing_objective_keeps_its_constraints_or_its_cause():
    assert read_outputs((None, [2.0])).c == [2.0]
    assert read_outputs((None, "no mesh")).note == "no mesh"


@pytest.mark.parametrize(
    ("rows", "levels"),
    [
        ([[1, 0], [2, 1], [3, 2], [99, 3], [99, 4]], [99, np.nan]),
        ([[1, 0], [2, 1], [3, 2], [0, 99], [0, 99]], [np.nan, 99]),
        ([[1, 0], [2, 1], [3, 2], [4, 99], [5, 99]], [np.nan, np.nan]),
        ([[1, 0], [2, 1], [3, 2], [4, 3], [4, 3]], [np.nan, np.nan]),
        ([[1, 0], [2, 0], [3, 0], [0, 1], [0, 1]], [np.nan, np.nan]),
    ],
    ids=["in f", "in c", "f goes on", "not far above", "a flag"],
)
def test_a_plateau_is_a_repeated_value_far_above_the_others(rows, levels):
    np.testing.assert_array_equal(plateau_levels(np.array(rows, dtype=float)), levels)


@pytest.mark.parametrize(
    ("c", "unrelaxable", "any_values", "expected"),
    [
        ([0, 1, 0], (), False, True),
        ([-3, 7, -3], (), False, False),
        ([-3, 7, -3], (0,), False, True),
        ([-3, 7, -3], (), True, True),
        ([0, 1, 0.5], (0,), True, False),
    ],
)
def test_pass_fail_constraints(c, unrelaxable, any_values, expected):
    assert pass_fail(np.array(c, dtype=float)[:, None], unrelaxable, any_values=any_values)[0] == expected


def test_several_values_of_f_point_to_pareto():
    with pytest.raises(ValueError, match="f has 3 values; for several objectives use pareto"):
        read_outputs([1, 2, 3])
