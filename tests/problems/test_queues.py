import numpy as np
import pytest

from madssearch_problems.queues import erlang_wait, simulated_wait


def test_erlangs_formula_for_one_and_two_servers():
    assert erlang_wait(0.5, 1.0, 1) == pytest.approx(0.5 / (1 - 0.5))
    assert erlang_wait(1.0, 1.0, 2) == pytest.approx(0.5**2 / (1 - 0.5**2))


def test_the_simulation_has_erlangs_mean():
    rng = np.random.default_rng(0)
    waits = [simulated_wait(rng, 2.0, 3.0, 8) for _ in range(800)]
    assert np.mean(waits) == pytest.approx(erlang_wait(2.0, 3.0, 8), abs=3 * np.std(waits) / 800**0.5)
