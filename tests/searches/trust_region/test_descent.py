import numpy as np
import pytest

from madssearch.searches.plan import POLL, resume
from madssearch.searches.trust_region.descent import Descent
from madssearch.searches.trust_region.options import TrustRegionOptions
from madssearch.searches.trust_region.stopping import Stopping
from search_states import run_from

BEHIND = [[0, 0], [-0.5, 0.5], [-0.5, -0.5], [-1, 0]]


class Incline:
    """Predicts that f falls by 1 for each unit of the first variable, whatever the data say."""

    def __init__(self, region, offsets, values):
        self.slopes = -region.axes[:1]

    def predict(self, points):
        return points @ self.slopes.T

    def gradients(self, point):
        return self.slopes

    def warp(self, values):
        return values

    def hessian(self, output):
        return np.zeros((2, 2))


def descend(fun, points, max_evals, options=None, noise=0.0, until_stalled=False, **arguments):
    """The result, the descent, and at each of its points the radius, the frame and the centre's x[0]."""
    descents, sizes = [], []

    def plan(box):
        view = box.view
        stopping = Stopping(view, view.history.f[view.incumbent])
        descents.append(descent := Descent(view, options or TrustRegionOptions(), 1.0, stopping, noise))
        for move in descent.run(until_stalled=until_stalled):
            if isinstance(move, np.ndarray):
                sizes.append((descent.region.radius, view.frame.max(), descent.region.centre[0]))
            yield move
        while True:
            yield POLL

    result = run_from(fun, points, lambda state: resume(state, plan), max_evals=max_evals, **arguments)
    return result, descents[0], np.array(sizes)


def after_a_step(ratio, noise=0.0):
    """The radius and the centre after a full step that gains this share of its prediction, or fails."""

    def fun(x):
        return -x[0] if x[0] <= 0 else None if ratio is None else -ratio * x[0]

    options = TrustRegionOptions(model=Incline, ellipsoid=False, pieces=False)
    result, _, sizes = descend(fun, BEHIND, 2, options, noise)
    assert result.history.x[len(BEHIND)] == pytest.approx([1, 0], abs=0.01)
    return sizes[1, [0, 2]]


def test_the_radius_follows_the_ratio_of_actual_to_predicted_gain():
    good, fair, poor, uphill, failed = (after_a_step(ratio)[0] for ratio in (1, 0.4, 0.05, -1, None))
    assert good > 1.5 and fair == pytest.approx(1, abs=0.01) and 0.1 < uphill <= poor < failed < 1


@pytest.mark.parametrize(("ratio", "centre"), [(1, 1), (0.05, 1), (-1, 0), (None, 0)])
def test_the_centre_moves_only_with_a_gain(ratio, centre):
    assert after_a_step(ratio)[1] == pytest.approx(centre, abs=0.01)


def test_a_miss_within_the_noise_does_not_shrink_the_region():
    assert after_a_step(-0.2)[0] < 1 < after_a_step(-0.2, noise=2)[0]


@pytest.mark.parametrize("start", [[4, -3], [-2, -4.5], [0.3, 4]], ids=str)
def test_a_descent_finds_a_smooth_minimum_then_stops_and_the_frame_follows_it(start):
    def fun(x):
        return np.cosh((x - [1.234, 0.567]) @ [[0.5, 0.2], [0.1, 0.4]]).sum()

    result, descent, sizes = descend(fun, [start], 60, xtol=1e-12)
    assert result.x == pytest.approx([1.234, 0.567], abs=1e-3)
    assert len(sizes) < 45 and sizes[-1, 1] < 0.1 and not descent.stalled


@pytest.mark.parametrize("start", [[-3, 2], [2.5, -1], [-1, -4]], ids=str)
def test_the_region_lines_up_with_a_valley(start):
    def valley(x):
        return 30 * (x[0] - x[1]) ** 2 + np.exp(-x.sum() / 4)

    axes = descend(valley, [start], 14)[1].region.inverse
    assert np.linalg.norm(axes @ [1, -1]) > 1.5 * np.linalg.norm(axes @ [1, 1])


def test_a_descent_whose_models_are_wrong_at_every_radius_stalls():
    options = TrustRegionOptions(model=Incline, ellipsoid=False, pieces=False)
    _, descent, sizes = descend(lambda x: np.abs(x).sum(), BEHIND, 45, options, until_stalled=True)
    assert descent.stalled and 1e-3 < sizes[-1, 0] < 0.05
