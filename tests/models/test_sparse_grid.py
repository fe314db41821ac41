import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from madssearch.models import sparse_grid
from madssearch.models.sparse_grid import ChebyshevPolynomial, coordinates, smolyak_nodes
from madssearch_problems.global_suite import branin

# Table 1 of Kieslich, Boukouvala and Floudas, for levels from 1.
SIZES = {2: [5, 13, 29, 65], 5: [11, 61, 241, 801], 10: [21, 221, 1581, 8801], 20: [41, 841]}


@pytest.mark.parametrize("n", SIZES)
def test_grid_sizes_are_those_of_the_paper(n):
    for level, size in enumerate(SIZES[n], start=1):
        assert len(np.unique(coordinates(smolyak_nodes(n, level)), axis=0)) == size
        assert sparse_grid.smolyak_size(n, level) == size


@pytest.mark.parametrize("level", [1, 2, 3, 4])
def test_one_axis_holds_the_chebyshev_extrema(level):
    extrema = np.polynomial.chebyshev.chebpts2(2**level + 1)
    assert np.allclose(np.sort(coordinates(smolyak_nodes(1, level))[:, 0]), extrema)


@pytest.mark.parametrize(("level", "error", "digit"), [(2, 21.8, 0.1), (3, 2.9, 0.1), (4, 1.9e-4, 1e-5)])
def test_the_largest_error_on_branin_is_that_of_the_paper(level, error, digit):
    def f(points):
        x, y = ([2.5, 7.5] + 7.5 * points).T
        return (
            (y - 5.1 * x**2 / (4 * np.pi**2) + 5 * x / np.pi - 6) ** 2 + (10 - 1.25 / np.pi) * np.cos(x) + 10
        )

    nodes = smolyak_nodes(2, level)
    points = coordinates(nodes)
    polynomial = ChebyshevPolynomial(
        nodes, points, np.array([[branin([2.5, 7.5] + 7.5 * x)] for x in points])
    )
    dense = np.stack(np.meshgrid(*[np.linspace(-1, 1, 300)] * 2), axis=-1).reshape(-1, 2)
    assert np.abs(polynomial.predict(dense)[:, 0] - f(dense)).max() == pytest.approx(error, abs=digit / 2)


@given(st.integers(1, 4), st.integers(0, 99))
def test_a_quadratic_is_exact_on_points_moved_off_their_nodes(n, seed):
    rng = np.random.default_rng(seed)
    matrix, nodes, probes = rng.normal(size=(n, n)), smolyak_nodes(n, 2), rng.uniform(-1, 1, (5, n))
    points = coordinates(nodes) + rng.uniform(-0.05, 0.05, nodes.shape)

    def f(x):
        return ((x @ matrix + 1) * x).sum(axis=1, keepdims=True)

    assert np.allclose(ChebyshevPolynomial(nodes, points, f(points)).predict(probes), f(probes), atol=1e-6)


def test_one_corner_of_a_block_goes_to_its_lowest_term():
    nodes = np.vstack([smolyak_nodes(2, 1), [2, 2]])
    points = coordinates(nodes)
    polynomial = ChebyshevPolynomial(nodes, points, points.prod(axis=1, keepdims=True))
    assert polynomial.predict(np.array([[-1.0, 1.0]]))[0, 0] == pytest.approx(-1, abs=0.15)


def test_the_pool_of_a_whole_grid_is_the_next_level_up_to_the_limit():
    nodes = smolyak_nodes(3, 2)
    pool = sparse_grid.next_nodes(nodes, 4)
    assert sorted([*nodes.tolist(), *pool.tolist()]) == sorted(smolyak_nodes(3, 3).tolist())
    assert not len(sparse_grid.next_nodes(nodes, 2))
