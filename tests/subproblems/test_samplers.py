import numpy as np
import pytest

from madssearch.subproblems import samplers


def test_pattern_steps_are_the_axes_and_the_diagonal_halved_repeatedly():
    steps = samplers.pattern_steps(12, np.array([1.0, 2.0]), np.eye(2))
    first = np.array([[1, 0], [0, 2], [1, 2], [-1, 0], [0, -2], [-1, -2]])
    assert np.array_equal(steps, np.vstack([first, first / 2]))
    axes = samplers.random_axes(5, np.random.default_rng(0))
    assert np.allclose(axes @ axes.T, np.eye(5))


def test_random_steps_are_uniform_for_integers_and_gaussian_otherwise():
    steps = samplers.random_steps(
        5000, np.array([2.0, 3.0]), np.array([True, False]), np.random.default_rng(0)
    )
    assert np.abs(steps[:, 0]).max() <= 2 and steps.std(axis=0) == pytest.approx([2 / 3**0.5, 3], rel=0.05)


def test_crossover_parents_win_tournaments_of_four():
    children = samplers.crossover(5000, np.linspace(0, 1, 500)[:, None], np.random.default_rng(0))
    assert children.mean() == pytest.approx(1 / 5, abs=0.01)
