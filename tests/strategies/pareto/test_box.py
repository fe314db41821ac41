import numpy as np
from scipy.optimize import LinearConstraint

from front_runs import bowls, front_with, record, scattered
from madssearch.strategies.pareto.box import FrontBox


def test_the_reach_widens_a_region_from_the_front_to_the_bounds():
    front = front_with(bowls, [[t, t] for t in np.linspace(0, 1, 5)], bounds=[(-100, 100)] * 2)
    near, middle, wide = (np.abs(FrontBox(front, reach).draw(200) - 0.5).max() for reach in (0, 0.5, 1))
    assert 0.5 < near < 2 < middle < 20 < 100 <= wide


def test_the_training_set_has_a_limit_and_keeps_the_latest_rows():
    rows = FrontBox(front_with(bowls, scattered(300)), reach=1).training(12)
    assert len(set(rows)) == 100 and set(range(290, 300)) <= set(rows)


def test_a_design_is_whole_in_a_small_corner_of_the_box():
    corner = LinearConstraint(np.ones(4), ub=1)
    front = front_with(bowls, [[0.01] * 4], bounds=[(0, 10)] * 4, constraints=corner)
    points = FrontBox(front, reach=1).design(10)
    assert len(points) == 10 and (points.sum(axis=1) <= 1).all()


def test_a_positive_variable_is_drawn_from_all_its_decades():
    front = front_with(bowls, [[1e-4]], bounds=[(1e-8, 1)])
    assert set(np.floor(np.log10(FrontBox(front, reach=1).design(16)[:, 0]))) == set(range(-8, 0))


def test_an_open_side_recedes_as_the_front_grows():
    front = front_with(lambda x: [x[0], -x[0]], [[1.0]], bounds=None)
    record(front, lambda x: [x[0], -x[0]], [[1000.0]])
    assert FrontBox(front, reach=1).draw(50).max() > 2000
