import numpy as np
import pytest

from madssearch.searches.trust_region.geometry import geometry_point, geometry_set, retreat_point, stencil
from search_states import cloud, fit_with


@pytest.mark.parametrize("seed", range(3))
def test_a_geometry_point_leaves_the_plane_of_the_known_points_downhill_or_across(seed):
    *plane, normal = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3))).Q
    point = geometry_point(fit_with(np.sum, cloud(seed, 8) @ plane), [])
    assert abs(point @ normal) > 0.8 and np.linalg.norm(point) < 1.01


def test_no_geometry_point_is_needed_once_known_or_planned_points_span_the_space():
    assert geometry_point(fit_with(np.sum, [[0, 0], [1, 0], [0, 1]]), []) is None
    fit = fit_with(np.sum, [[0, 0], [1, 0]])
    assert geometry_point(fit, []) is not None and geometry_point(fit, [np.array([0, 1.0])]) is None


def test_far_points_do_not_count_as_geometry():
    assert geometry_point(fit_with(np.sum, [[0, 0], [1e-2, 0], [0, 4]], radius=1e-2), [])[1] != 0


def test_in_a_corner_the_geometry_points_lead_inwards():
    fit, points = fit_with(np.sum, [[0, 0, 0]], bounds=[(0, 10), (-10, 0), (0, 10)]), []
    for _ in range(3):
        points.append(geometry_point(fit, points))
    assert (np.multiply(points, [1, -1, 1]) >= 0).all() and np.linalg.svd(points).S.min() > 0.5


@pytest.mark.parametrize("seed", range(3))
def test_a_stencil_determines_a_quadratic_about_its_anchor(seed):
    anchor = np.array([0.6, -0.3, 0.2])
    offsets = (stencil(fit_with(np.sum, [[0, 0, 0]], seed=seed), [], anchor, 0.1, 9) - anchor) / 0.1
    np.testing.assert_allclose(np.linalg.norm(offsets, axis=1), 1, atol=0.02)
    first, second = np.triu_indices(3)
    assert np.linalg.cond(offsets[:3]) < 3
    assert np.linalg.cond(np.hstack([offsets, offsets[:, first] * offsets[:, second]])) < 30


def test_each_failure_in_a_row_retreats_further_behind_the_cut():
    grid = [[0, 0], *([x, y] for x in (-0.5, 0.2, 0.5, 0.9) for y in (-0.8, -0.3, 0.3, 0.8))]
    fit = fit_with(lambda x: None if x[0] > 0.3 else -x[0], grid)
    depths = []
    for failures in (1, 2, 3):
        # A cut is ignored now and then.
        tries = (retreat_point(fit, np.array([0.5, 0.8]), failures) for _ in range(20))
        x, y = next(point for point in tries if point is not None)
        depths.append(x)
        assert y == pytest.approx(0.8, abs=0.05)
    assert 0.2 > depths[0] > depths[1] > depths[2]


def test_the_first_geometry_set_moves_each_variable_alone_that_no_point_has_moved():
    points = np.array(geometry_set(fit_with(np.sum, [np.zeros(20), np.eye(20)[0]]), [np.eye(20)[1]]))
    np.testing.assert_array_equal(points != 0, np.eye(20, dtype=bool)[2:])


def test_a_later_geometry_set_refreshes_the_slopes_that_only_far_points_tell():
    known = np.vstack([np.zeros(20), np.diag([4.0] * 3 + [0.1] * 17)])
    points = np.array(geometry_set(fit_with(np.sum, known), []))
    assert len(points) and (points[:, :3] ** 2).sum() > 0.95 * (points**2).sum()
