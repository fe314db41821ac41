import numpy as np
import pytest

from madssearch.searches.plan import resume
from madssearch.searches.trust_region.options import TrustRegionOptions
from madssearch.searches.trust_region.rough import rough_rounds
from madssearch.searches.trust_region.stopping import Stopping
from search_states import cloud, run_from


@pytest.mark.parametrize("seed", range(3))
def test_the_rounds_leave_a_cluster_in_a_local_minimum_of_the_noise_and_then_end(seed):
    def fun(x):
        return 0.1 * ((x - [3, -2]) ** 2).sum() - 0.05 * np.cos(60 * x).sum()

    def plan(box):
        yield from rough_rounds(box.view, TrustRegionOptions(), Stopping(box.view, fun(np.zeros(2))), 0.05)
        ended.append(box.state.x)

    def stop(intermediate_result):
        if ended:
            raise StopIteration

    ended = []
    run_from(
        fun, cloud(seed, 30, reach=0.02), lambda state: resume(state, plan), max_evals=250, callback=stop
    )
    assert np.linalg.norm(ended[0] - [3, -2]) < 0.7
