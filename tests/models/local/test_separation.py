import itertools

import numpy as np
from sklearn.svm import SVC

from madssearch.models.local.separation import cuts, separating_planes


def test_a_plane_is_that_of_a_hard_margin_svm():
    points = np.random.default_rng(5).normal(size=(40, 3))
    is_bad = points @ [1, 2, -1] > 1
    (plane,) = separating_planes(points[~is_bad], points[is_bad], most=3)
    normal = SVC(kernel="linear", C=1e8, tol=1e-8).fit(points, is_bad).coef_[0]
    np.testing.assert_allclose(plane.normal, normal / np.linalg.norm(normal), atol=1e-3)
    assert plane.count == is_bad.sum()


def test_opposite_failures_get_two_planes_and_one_in_the_midst_none():
    good = np.array(list(itertools.product([-1.0, 1.0], repeat=2)))
    planes = separating_planes(good, np.array([[0.1, 0.2], [2, 0], [-2, 0]]), most=3)
    np.testing.assert_allclose([plane.normal for plane in planes], [[1, 0], [-1, 0]], atol=1e-4)


def test_a_cut_lies_between_the_two_kinds_of_point_and_nearer_to_the_good():
    normals, limits = cuts(separating_planes(np.array([[0.0], [1]]), np.array([[2.0], [3]]), most=1), 1)
    assert normals.tolist() == [[1]] and 1 < limits[0] < 1.5
    assert cuts([], 4)[0].shape == (0, 4)
