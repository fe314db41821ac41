import numpy as np
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import pdist

from madssearch import DesignSearch, minimize

SQUARE = [(-1, 1), (-1, 1)]


def bowl(x):
    return ((x - 0.3) ** 2).sum()


def from_search(result, search):
    return result.history.x[result.history.source == search.name]


def test_a_design_runs_whole_and_once_before_another_search():
    design = DesignSearch("symmetric", points=10)
    result = minimize(bowl, [-1, -1], bounds=SQUARE, search=[design, "quadratic"], max_evals=30)
    assert result.history.source[1:11].tolist() == ["design"] * 10
    assert np.allclose(np.sort(from_search(result, design), axis=0).T, np.linspace(-0.9, 0.9, 10), atol=1e-3)


def test_a_design_spreads_over_what_linear_constraints_leave():
    design, corner = DesignSearch(points=12), LinearConstraint([[1, 1]], ub=-1)
    points = from_search(
        minimize(bowl, [-1, -1], bounds=SQUARE, constraints=corner, search=design, max_evals=13), design
    )
    assert len(points) == 12 and pdist(points).min() > 0.08


def test_a_design_finds_integer_points_in_a_thin_slab():
    design, slab = DesignSearch(points=5), LinearConstraint([[97, 101, -103]], lb=0.5, ub=1.5)
    options = {"bounds": [(0, 200)] * 3, "integrality": [1] * 3, "constraints": slab}
    points = from_search(minimize(bowl, [0, 51, 50], search=design, max_evals=6, **options), design)
    assert len(points) >= 3 and (points @ [97, 101, -103] == 1).all()
