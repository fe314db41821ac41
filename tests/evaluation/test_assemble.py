import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from madssearch.evaluation.assemble import open_evaluator, worker_count
from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Request

pytestmark = pytest.mark.usefixtures("no_process_left")


def test_the_default_batch_is_the_number_of_workers():
    with ThreadPoolExecutor(5) as threads:
        assert [worker_count(workers) for workers in (None, 1, 3, threads)] == [1, 1, 3, 5]
    assert 1 <= worker_count(-1) <= os.cpu_count()


@pytest.mark.parametrize("workers", [0, -2, 2.5, True, "4", map])
def test_a_bad_number_of_workers_is_refused(problem, workers):
    with pytest.raises(ValueError, match="workers must be a positive whole number"):
        open_evaluator(abs, problem, workers=workers)


def test_serial_evaluation_passes_on_the_step_and_the_fidelity(problem):
    request = Request(np.zeros((1, 2)), "poll", "geometry", "coarse")
    [done] = open_evaluator(lambda x: Outputs(1.0), problem).evaluate(request).done
    assert (done.source, done.step, done.fidelity) == ("poll", "geometry", "coarse")
