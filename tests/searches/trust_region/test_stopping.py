import numpy as np
import pytest

from madssearch.records.ranking import Progress
from madssearch.searches.trust_region.stopping import Patience, Stopping
from madssearch.searches.view import ScaledView
from search_states import run_from, state_with

TENTH = Progress(of_descent=0.1, of_lead=0.5)


@pytest.mark.parametrize(("earlier_best", "noise", "least"), [(np.inf, 0, 0.8), (-2, 0, 2), (np.inf, 3, 3)])
def test_progress_must_exceed_a_share_of_the_descent_or_of_the_lead_and_the_noise(earlier_best, noise, least):
    view = ScaledView.of(state_with(np.sum, [[2], [2 - 0.99 * least], [2 - 1.01 * least]]))
    stopping = Stopping(view, 10.0, earlier_best)
    assert [stopping.progressed(TENTH, 0, row, noise) for row in (1, 2)] == [False, True]


def test_patience_runs_out_after_its_evaluations_and_progress_renews_it():
    ends = []

    def walk(state):
        if not state.memory:
            view = ScaledView.of(state)
            state.memory["patience"] = Patience(Stopping(view, 1.0), TENTH, 2, 0)
        while True:
            if state.memory["patience"].is_over(state.incumbent):
                ends.append(len(state.history) - 1)
            yield [len(state.history)]

    # The seventh evaluation gains, and the limit is 2(n + 1) = 4.
    run_from(lambda x: -float(x[0] == 7), [[0]], walk, bounds=[(0, 100)], integrality=True, max_evals=18)
    assert ends == [5, 12, 17]
