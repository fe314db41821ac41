import numpy as np
import pytest

from madssearch.strategies.noisy.replications import Replications


def filed(values):
    draws = Replications()
    for value in values:
        draws.add(0, np.array([value, 0.1]))
    return draws


def test_the_order_of_draws_leaves_no_trace_and_an_exact_output_keeps_its_digits():
    values = np.random.default_rng(0).normal(size=50)
    one, other = (filed(each).means(np.array([0])) for each in (values, values[::-1]))
    assert one.values.tolist() == other.values.tolist() and one.values[0, 1] == 0.1
    assert one.squares[0, 0] == pytest.approx(50 * values.var())
    assert filed(values).varies.tolist() == [True, False]


def test_workers_with_one_random_state_are_told_from_counts_that_tie():
    rng = np.random.default_rng(0)
    assert filed(np.repeat(rng.normal(size=15), 4)).copies() == 4
    assert filed(rng.poisson(20, 60) / 7).copies() == filed(rng.normal(size=60)).copies() == 1
