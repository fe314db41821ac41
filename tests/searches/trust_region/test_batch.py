import numpy as np
import pytest

from madssearch.searches.trust_region.batch import BatchBuilder, DescentStatus
from search_states import cloud, fit_with


def slope(x):
    return -3 * x[0] - 4 * x[1]


def batch_for(fun, points, size=1, **changes):
    status = {"waiting": [], "retreat": None}
    status |= dict.fromkeys(["needs_geometry", "may_explore", "noisy", "global_samples"], False)
    return BatchBuilder(fit_with(fun, points, batch_size=size), DescentStatus(**status | changes))


def test_one_worker_takes_the_model_step():
    batch = batch_for(slope, cloud(0))
    assert not batch.stuck and len(batch.trials) == 1
    np.testing.assert_allclose(batch.points, [[0.6, 0.8]], atol=0.01)


def test_after_a_poor_step_a_missing_direction_comes_before_the_model_step():
    line = [[0, 0], [-1, 0], [-0.5, 0], [-0.2, 0]]
    batch = batch_for(slope, line, needs_geometry=True)
    assert not batch.trials and abs(batch.points[0][1]) > 0.9 and batch_for(slope, line).trials


def test_a_retreat_takes_the_place_of_the_model_step():
    np.testing.assert_array_equal(batch_for(slope, cloud(0), retreat=np.ones(2)).points, [[1, 1]])


def test_at_the_minimum_the_batch_is_stuck_and_samples_only_in_noise():
    exact, noisy = (batch_for(lambda x: x @ x, cloud(0), noisy=noisy) for noisy in (False, True))
    assert exact.stuck and noisy.stuck and (len(exact.points), len(noisy.points)) == (0, 1)


@pytest.mark.parametrize("size", [6, 16])
def test_spare_workers_try_longer_and_shorter_steps_and_no_point_twice(size):
    batch = batch_for(slope, cloud(0), size)
    assert len(np.unique(batch.points, axis=0)) == len(batch.points) == size
    steps = np.array([trial.point for trial in batch.trials[:3]])
    lengths = np.linalg.norm(steps, axis=1)
    np.testing.assert_allclose(steps, np.outer(lengths, [0.6, 0.8]), atol=0.01)
    assert lengths[0] == pytest.approx(1, abs=0.01) and lengths.min() < 0.6 and lengths.max() > 2


@pytest.mark.parametrize("global_samples", [False, True])
def test_only_global_samples_reach_the_far_side_of_the_box(global_samples):
    points = np.array(batch_for(slope, cloud(0), 64, global_samples=global_samples).points)
    assert (points @ [0.6, 0.8] < -3).any() == global_samples
