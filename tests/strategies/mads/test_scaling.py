import numpy as np
import pytest

from madssearch import minimize

VOLTS = np.linspace(0.1, 0.7, 13)


def diode(p):
    """The misfit of a leakage current, 3e-12, and an ideality factor, 1.4."""
    if p[0] <= 0:
        return None
    return (
        np.log(p[0] * np.expm1(VOLTS / (0.02585 * p[1])) / (3e-12 * np.expm1(VOLTS / 0.03619))) ** 2
    ).sum()


@pytest.mark.parametrize(
    ("start", "bounds"), [(1e-10, (0, 1)), (1e-14, (0, 1e-3)), (1e-10, (-1, 1)), (0.5, (0, 1))]
)
def test_a_variable_far_below_its_range_is_resolved(start, bounds):
    result = minimize(diode, [start, 1.8], bounds=[bounds, (1, 2)], f_target=1e-4)
    assert result.x == pytest.approx([3e-12, 1.4], rel=0.02, abs=0)


@pytest.mark.parametrize(
    ("start", "bound", "best"),
    [(0, 4e6, [1, -2]), (0, 4e6, [1e6, -2e6]), (0, 4e6, [1, -2e6]), (1e-10, 1, [0.5, -0.03])],
)
def test_the_function_tells_which_scale_a_tiny_start_means(start, bound, best):
    def bowl(x):
        return np.log(np.cosh(np.clip(x / best - 1, -300, 300))).sum() + ((x / best - 1) ** 2).sum()

    assert minimize(bowl, [start] * 2, bounds=[(-bound, bound)] * 2, max_evals=30).fun < 1e-4


@pytest.mark.parametrize("radius", [1, 1e6])
def test_a_constraint_tells_the_scale_where_f_is_linear(radius):
    def disc(x):
        return x.sum() / radius, [x @ x / radius**2 - 2]

    assert minimize(disc, [0, 0], bounds=[(-4e6, 4e6)] * 2, max_evals=40).fun == pytest.approx(-2, abs=1e-3)


def test_noise_is_not_taken_for_a_fine_scale():
    rng = np.random.default_rng(1)

    def noisy(x):
        return (x[0] + 0.6) ** 2 + 1e-3 * rng.normal()

    result = minimize(noisy, [1e-10], bounds=[(-1, 1)], search="none", max_evals=25)
    assert result.x == pytest.approx([-0.6], abs=0.1)
