import numpy as np
import pytest

from madssearch.models.local.slopes import local_slopes


@pytest.mark.parametrize("noise", [0, 1e-6, 1e-4])
def test_the_errors_cover_the_true_slopes_and_are_not_far_too_wide(noise):
    rng = np.random.default_rng(0)
    points = np.geomspace(1e-4, 0.03, 25)[:, None] * rng.standard_normal((25, 3))
    weights = rng.standard_normal((3, 60))
    values = np.exp(points @ weights) + noise * rng.standard_normal((25, 60))
    found = local_slopes(points, values, [np.eye(3)])
    ratios = (found.gradients - weights.T) / np.linalg.norm(found.errors, axis=2)
    assert 0.05 < np.sqrt(np.mean(ratios**2)) < 1.5
    assert np.median(found.noise) == pytest.approx(noise, rel=0.5, abs=1e-8)


def test_points_in_a_line_show_no_gradient():
    points = np.outer(np.linspace(0, 0.1, 9), [1, 2])
    assert local_slopes(points, np.exp(points), [np.eye(2)]) is None
