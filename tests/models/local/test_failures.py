import itertools

import numpy as np
from sklearn.svm import SVC

from madssearch.models.local.failures import find_fences


def test_a_fence_is_the_plane_of_a_hard_margin_svm():
    points = np.random.default_rng(5).normal(size=(40, 3))
    is_bad = points @ [1, 2, -1] > 1
    (fence,) = find_fences(points[~is_bad], points[is_bad], most=3)
    normal = SVC(kernel="linear", C=1e8, tol=1e-8).fit(points, is_bad).coef_[0]
    np.testing.assert_allclose(fence.normal, normal / np.linalg.norm(normal), atol=1e-3)
    assert fence.count == is_bad.sum()


def test_opposite_failures_get_two_fences_and_one_in_the_midst_none():
    good = np.array(list(itertools.product([-1.0, 1.0], repeat=2)))
    fences = find_fences(good, np.array([[0.1, 0.2], [2, 0], [-2, 0]]), most=3)
    np.testing.assert_allclose([fence.normal for fence in fences], [[1, 0], [-1, 0]], atol=1e-4)
