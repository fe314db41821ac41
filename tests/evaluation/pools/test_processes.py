import os
import signal
import sys
import threading
import time
from contextlib import closing

import pytest

from madssearch.evaluation.assemble import open_evaluator
from madssearch.problem.outputs import Outputs

pytestmark = pytest.mark.usefixtures("no_process_left")


def test_a_dead_worker_costs_only_its_own_evaluation(tmp_path, problem, ask, capfd):
    def blackbox(x):
        with open(tmp_path / "calls", "a") as calls:
            print(x[0], file=calls)
        if x[0] == 2:
            (tmp_path / "dying").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        while not (tmp_path / "dying").exists():
            time.sleep(0.01)
        print("seen", x[0], repr(sys.stdin.read()))
        return Outputs(x[0])

    with closing(open_evaluator(blackbox, problem, workers=2)) as evaluator:
        done = evaluator.evaluate(ask(1, 2, 3, 4)).done
    assert [evaluation.outputs.failed for evaluation in done] == [False, True, False, False]
    assert "died (signal 9" in done[1].outputs.note
    assert sorted((tmp_path / "calls").read_text().split()) == ["1.0", "2.0", "3.0", "4.0"]
    assert "seen 3.0 ''" in capfd.readouterr().out


def test_a_worker_that_dies_idle_costs_nothing(problem, ask, eventually, is_gone):
    with closing(open_evaluator(lambda x: Outputs(os.getpid()), problem, workers=2)) as evaluator:
        pid = evaluator.evaluate(ask(0)).done[0].outputs.f
        os.kill(pid, signal.SIGKILL)
        eventually(lambda: is_gone(pid))
        assert not any(done.outputs.failed for done in evaluator.evaluate(ask(1, 2, 3)).done)


def test_a_workers_exception_arrives_as_itself_and_stops_the_others(tmp_path, problem, ask, firsts):
    class Diverged(Exception):
        def __init__(self, step, residual):
            super().__init__(f"step {step}: {residual}")
            self.step, self.handle = step, threading.Lock()

    def blackbox(x):
        if x[0] == 1:
            try:
                (tmp_path / "scratch").touch()
                time.sleep(600)
            except BaseException:
                (tmp_path / "scratch").unlink()
                return Outputs(note="an interrupted run, which must not count")
        while not (tmp_path / "scratch").exists():
            time.sleep(0.01)
        if x[0] == 3:
            raise Diverged(7, 1e9)
        return Outputs(x[0])

    evaluator = open_evaluator(blackbox, problem, workers=2)
    with pytest.raises(Diverged) as caught:
        evaluator.evaluate(ask(1, 2, 3))
    assert firsts(evaluator.close()) == [2]
    assert (str(caught.value), caught.value.step) == ("step 7: 1000000000.0", 7)
    assert "in blackbox" in caught.value.__notes__[0]
    assert not list(tmp_path.iterdir())
