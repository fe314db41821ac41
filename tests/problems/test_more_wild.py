import numpy as np
import pytest
from scipy.optimize import least_squares

from madssearch_problems.more_wild import more_wild

# Moré and Wild's values of f at the 53 starts.
AT_START = """72 1125 1.16542e7 1.16859e9 4.9892e6 5.00936e8 24.2 1.79577e6 2500 10600 215 1.6154e6 400.5
1.54575e8 41.6817 1306.23 5.31317e-3 1.69361e9 16.4308 2.32337e6 26.9042 8.15888e6 73.6782 2.05938e7 1031.15
4171.31 7.92669e6 3.08106e11 .0464282 .0337706 .0386177 .028883 .0337633 .0267406 273.248 16.1741 2.09342
199.685 904 1356 1582 1808 56.5 70.5625 98.6875 2.53908e9 6.8738e12 3.36796e9 3.73513e9 3.99107e9 1.13001e13
9.38567 3.36582e10"""
# Levenberg and Marquardt's method ends at another stationary point of these.
ELSEWHERE = ("chebyquad-10", "brown-almost-linear-10")


def test_the_starts_have_the_published_values():
    values = [(problem.residuals(problem.start(0)) ** 2).sum() for problem in more_wild()]
    assert values == pytest.approx(list(map(float, AT_START.split())), rel=1e-5)


def test_scipy_finds_the_least_known_values():
    for problem in more_wild():
        if not problem.name.endswith(("far", *ELSEWHERE)):
            found = least_squares(problem.residuals, problem.x0, method="lm", ftol=1e-14, gtol=1e-14)
            assert 2 * found.cost == pytest.approx(problem.best_known, rel=1e-5, abs=1e-15), problem.name


def test_each_seed_has_its_own_start():
    for problem in more_wild():
        assert np.array_equal(problem.start(1), problem.start(1))
        assert (problem.start(1) != problem.start(2)).all()
