from types import SimpleNamespace

import numpy as np
import pytest

from controls import CONTROLS
from disc_problem import BEST, solve
from madssearch import EnsembleSearch, KrigingSearch, minimize
from madssearch.searches.box import Box
from madssearch.searches.uncertainty.published import MOST_POINTS, published_point
from madssearch.searches.uncertainty.surrogate import TrainingSet

both = pytest.mark.parametrize("kind", [EnsembleSearch, KrigingSearch])


@both
def test_each_iteration_offers_one_point_and_leaves_the_frame_alone(kind):
    search, steps = kind("SP1", 0, as_published=True), []

    def watched(state):
        steps.append(list(search(state)))
        return steps[-1][0]

    result = solve(watched, max_evals=30, f_target=None, seed=0)
    assert all(len(step) == 1 and isinstance(step[0], np.ndarray) and len(step[0]) <= 1 for step in steps)
    assert {"watched", "poll"} <= set(result.history.source)
    assert result.fun < BEST + 0.2


@both
def test_one_step_can_cross_the_box(kind):
    points = np.random.default_rng(0).uniform(0, 1, (12, 2))
    options = {"bounds": [(0, 100)] * 2, "initial": (points, -points.sum(axis=1)), "max_evals": 2}
    result = minimize(lambda x: -x.sum(), points[0], search=kind("SP1", 0, as_published=True), **options)
    np.testing.assert_allclose(result.x, 100, atol=0.1)


def first_step(search, points, fit):
    found = []

    def step(state):
        found.append(published_point(Box(state), fit, search._formulation()))
        return found[-1]

    def wave(x):
        return np.sin(9 * x[0]) + x[0]

    initial = points, wave(points.T)
    minimize(wave, points[0], bounds=[(0, 1)], search=step, initial=initial, max_evals=2, seed=0)
    return found[0]


@pytest.mark.parametrize("count", [40, 1000])
def test_the_model_has_the_whole_cache_up_to_a_cap(count):
    samples: list[TrainingSet] = []
    first_step(EnsembleSearch(as_published=True), np.linspace(0, 1, count)[:, None], samples.append)
    assert len(np.unique(samples[0].x)) == min(count, MOST_POINTS)
    assert np.ptp(samples[0].x) > 0.99


def test_the_point_is_the_best_on_a_fine_grid_and_no_control_finds_it():
    models = []

    def fit(sample):
        # In one variable the ensemble's σ has spikes, which no sample need hit.
        models.append(KrigingSearch()._fitter(SimpleNamespace(history=[]))(sample))
        return models[-1]

    def shortfall(variant, seed):
        point = first_step(variant, np.append([0, 1], np.random.default_rng(seed).random(3))[:, None], fit)
        estimate = models[-1].at(np.vstack([point, np.linspace(0, 1, 2001)[:, None]]))
        t = -estimate.f / np.maximum(estimate.sigma_f, 1e-9)
        ei = estimate.sigma_f * (t * (1 + np.tanh(t / 2)) / 2 + np.exp(-t * t / 2))
        merit = np.maximum(ei, 0) + 0.1 * estimate.sigma_f
        return 1 - merit[0] / merit.max()

    steered, *controls = (
        max(shortfall(kind(as_published=True), seed) for seed in range(3))
        for kind in (EnsembleSearch, *CONTROLS)
    )
    assert steered < 0.02
    assert min(controls) > 0.1
