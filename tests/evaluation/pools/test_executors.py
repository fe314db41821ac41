import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing

import pytest

from madssearch.evaluation.assemble import open_evaluator
from madssearch.problem.outputs import Outputs
from madssearch.records.journal.replay import Journal

pytestmark = pytest.mark.usefixtures("no_process_left")


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_broken_process_pool_costs_only_the_fatal_point(tmp_path, problem, ask):
    def blackbox(x):
        return os._exit(1) if x[0] == 2 else Outputs(float(os.umask(0o27)))

    path, fork = tmp_path / "run.csv", multiprocessing.get_context("fork")
    with ProcessPoolExecutor(1, fork, initializer=os.umask, initargs=(0o27,)) as processes:
        with closing(open_evaluator(blackbox, problem, workers=processes, journal=path)) as evaluator:
            evaluator.evaluate(ask(1))
        # The forked worker is still alive, and must not have kept the lock.
        Journal(path, problem).close()
        evaluator = open_evaluator(blackbox, problem, workers=processes)
        with closing(evaluator), pytest.warns(UserWarning, match="broke the process pool"):
            done = [*evaluator.evaluate(ask(1, 2, 3)).done, *evaluator.evaluate(ask(4)).done]
    assert [None if e.outputs.failed else e.outputs.f for e in done] == [0o27, None, 0o27, 0o27]


def test_a_function_keeps_its_state_through_a_run_and_no_longer(problem, ask):
    calls = []

    def counting(x):
        calls.append(x)
        return Outputs(len(calls))

    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        for _ in range(2):
            with closing(open_evaluator(counting, problem, workers=pool)) as evaluator:
                assert [e.outputs.f for e in evaluator.evaluate(ask(1, 2, 3)).done] == [1, 2, 3]
