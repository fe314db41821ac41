import numpy as np
import pytest

from madssearch.searches.plan import resume
from madssearch.searches.trust_region.fit import LocalFit
from madssearch.searches.trust_region.kinks import KinkDetector
from madssearch.searches.trust_region.options import TrustRegionOptions
from madssearch.searches.trust_region.restoration import (
    RestorationSchedule,
    restoration_is_due,
    restore_feasibility,
)
from madssearch.searches.trust_region.stopping import Stopping
from search_states import ball, cloud, fit_with, run_from

CENTRE = np.array([1.2, 0.9])
# The origin is 0.5 outside the unit circle about that centre.
NEAREST = CENTRE / 3


def circle(x):
    return x @ x, [(x - CENTRE) @ (x - CENTRE) - 1]


def restoring_steps(fun, points, **options):
    def plan(box):
        rows = np.arange(len(points))
        fit = LocalFit(ball(box.state), 0, rows, TrustRegionOptions(), 1.0, KinkDetector())
        return restore_feasibility(fit, 0, Stopping(box.view, 10.0))

    def restore(state):
        return resume(state, plan)

    history = run_from(fun, points, restore, max_evals=12, **options).history
    return history.x[history.source == "restore"], history.maxcv[history.source == "restore"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("equalities", [[], [0]], ids=["inequality", "equality"])
def test_a_few_steps_end_at_the_nearest_feasible_point(equalities, seed):
    points, violations = restoring_steps(circle, cloud(seed, reach=0.3), equalities=equalities)
    assert len(points) <= 6 and violations[-1] == 0 and violations[:-1].all()
    assert points[-1] == pytest.approx(NEAREST, abs=0.03)


@pytest.mark.parametrize(("known_f", "is_restored"), [(-1.0, False), (1.0, True)])
def test_only_a_point_that_would_beat_the_answer_is_restored(known_f, is_restored):
    def fun(x):
        return known_f * (x @ x), circle(x)[1]

    assert bool(len(restoring_steps(fun, [*cloud(0, reach=0.3), CENTRE])[0])) == is_restored


@pytest.mark.parametrize(("budget", "equalities", "due"), [(4, [0], True), (50, [0], False), (4, [], False)])
def test_the_end_of_the_budget_is_kept_for_an_equality(budget, equalities, due):
    fit = fit_with(circle, cloud(0, reach=0.3), max_evals=budget, equalities=equalities)
    assert restoration_is_due(fit, 0) == due


def test_a_long_stay_outside_an_inequality_calls_for_restoration_ever_less_often():
    fit, calls = fit_with(circle, cloud(0, reach=0.3)), []

    def wander(state):
        schedule = state.memory.setdefault("schedule", RestorationSchedule(ball(state).view))
        while True:
            if schedule.is_due(fit, 0):
                calls.append(len(state.history) - 1)
            yield [-len(state.history) / 50, 0]

    run_from(circle, [[0, 0]], wander, max_evals=100)
    first, second = calls
    assert first >= 10 and second - first == pytest.approx(2 * first, abs=2)
