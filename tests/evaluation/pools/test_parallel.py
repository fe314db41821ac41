import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from madssearch.evaluation.assemble import open_evaluator
from madssearch.problem.outputs import Outputs
from madssearch.records.journal.stored import read_journal

pytestmark = pytest.mark.usefixtures("no_process_left")


class Gates:
    """A blackbox whose evaluations finish when the test says so."""

    def __init__(self):
        self.gates = [threading.Event() for _ in range(9)]

    def __call__(self, x):
        assert self.gates[int(x[0])].wait(60)
        return Outputs(x[0])

    def open(self, *values):
        for value in values:
            self.gates[value].set()


def test_the_reply_is_in_request_order_and_the_journal_in_finishing_order(
    tmp_path, problem, ask, firsts, eventually
):
    def last_first(x):
        eventually(lambda: len(read_journal(path)) == 3 - x[0])
        return Outputs(x[0])

    path = tmp_path / "run.csv"
    with ThreadPoolExecutor(3) as threads:
        with closing(open_evaluator(last_first, problem, workers=threads, journal=path)) as evaluator:
            assert firsts(evaluator.evaluate(ask(1, 2, 3)).done) == [1, 2, 3]
        assert threads.submit(abs, -1).result() == 1
    assert firsts(read_journal(path)) == [3, 2, 1]


def test_asynchronous_replies_come_as_soon_as_a_worker_is_free(tmp_path, problem, ask, firsts, eventually):
    gates, path = Gates(), tmp_path / "run.csv"
    with ThreadPoolExecutor(2) as threads:
        evaluator = open_evaluator(gates, problem, workers=threads, journal=path, asynchronous=True)

        def exchange(*values, source="poll"):
            reply = evaluator.evaluate(ask(*values, source=source))
            return [(done.x[0], done.source) for done in reply.done], [point[0] for point in reply.running]

        assert exchange(1, source="slow") == ([], [1])
        threading.Timer(0.05, gates.open, [2]).start()
        assert exchange(2) == ([(2, "poll")], [1])
        threading.Timer(0.05, gates.open, [1]).start()
        assert exchange() == ([(1, "slow")], [])
        assert exchange() == ([], [])
        assert exchange(3) == ([], [3])
        gates.open(3)
        eventually(lambda: len(read_journal(path)) == 3)
        assert firsts(evaluator.close()) == [3]


def test_an_exception_does_not_wait_for_the_executor_and_cancels_the_rest(problem, ask, firsts):
    gates, error, started = Gates(), ZeroDivisionError("mine"), []

    def blackbox(x):
        started.append(x[0])
        if x[0] == 3:
            raise error
        return gates(x)

    gates.open(2)
    with ThreadPoolExecutor(2) as threads:
        evaluator = open_evaluator(blackbox, problem, workers=threads)
        with pytest.raises(ZeroDivisionError) as caught:
            evaluator.evaluate(ask(1, 2, 3, 4, 5))
        assert caught.value is error and firsts(evaluator.close()) == [2]
        gates.open(1, 4, 5)
    assert 5 not in started
