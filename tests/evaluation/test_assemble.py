import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from madssearch.evaluation.assemble import open_evaluator, worker_count

pytestmark = pytest.mark.usefixtures("no_process_left")


def test_the_default_batch_is_the_number_of_workers():
    with ThreadPoolExecutor(5) as threads:
        assert [worker_count(workers) for workers in (None, 1, 3, threads)] == [1, 1, 3, 5]
    assert 1 <= worker_count(-1) <= os.cpu_count()


@pytest.mark.parametrize("workers", [0, -2, 2.5, True, "4", map])
def test_a_bad_number_of_workers_is_refused(problem, workers):
    with pytest.raises(ValueError, match="workers must be a positive whole number"):
        open_evaluator(abs, problem, workers=workers)
