import numpy as np
import pytest

from kinked_data import highest
from madssearch.models.local.reml import LocalModel
from madssearch.searches.trust_region.kinks import KinkDetector, KinkedModel
from search_states import ball, cloud, state_with

seeds = pytest.mark.parametrize("seed", range(3))


def model_after(ratio, output, seed):
    """The model of a smooth f and a kinked constraint, after steps with this ratio that `output` spoiled."""
    points, detector = cloud(seed, 30), KinkDetector()
    values = np.column_stack([np.exp(points @ [0.5, 0.3]) - 1, highest(points)])
    for _ in range(4):
        detector.record(ratio, output, 4.0)
    region = ball(state_with(np.sum, points))
    return detector.model(LocalModel(points, values), region, points, values, np.arange(30))


@seeds
def test_a_maximum_that_spoils_steps_is_modelled_by_its_pieces(seed):
    model, points = model_after(0.0, 1, seed), cloud(9, 40, reach=0.5)
    exact = model.warp(np.column_stack([np.zeros(40), highest(points)]))[:, 1]
    assert isinstance(model, KinkedModel) and np.median(np.abs(model.predict(points)[:, 1] - exact)) < 2e-3
    for point in points[1:6]:
        differences = (
            model.predict(point + 1e-5 * np.eye(2)) - model.predict(point - 1e-5 * np.eye(2))
        ) / 2e-5
        np.testing.assert_allclose(model.gradients(point), differences.T, atol=1e-3)


@seeds
@pytest.mark.parametrize(("ratio", "output"), [(1.0, 1), (0.0, 0)], ids=["good steps", "smooth output"])
def test_no_pieces_are_used_while_steps_go_well_or_for_a_smooth_output(ratio, output, seed):
    assert not isinstance(model_after(ratio, output, seed), KinkedModel)
