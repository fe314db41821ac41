import importlib.util
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing

import cloudpickle
import pytest

from madssearch.core.outputs import Outputs
from madssearch.evaluation.assemble import open_evaluator, worker_count
from madssearch.evaluation.journal.format import read_journal
from madssearch.evaluation.journal.replay import Journal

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
    tmp_path, problem, ask, firsts, wait_until
):
    def last_first(x):
        wait_until(lambda: len(read_journal(path)) == 3 - x[0])
        return Outputs(x[0])

    path = tmp_path / "run.csv"
    with ThreadPoolExecutor(3) as threads:
        with closing(open_evaluator(last_first, problem, workers=threads, journal=path)) as evaluator:
            assert firsts(evaluator.evaluate(ask(1, 2, 3)).done) == [1, 2, 3]
        assert threads.submit(abs, -1).result() == 1
    assert firsts(read_journal(path)) == [3, 2, 1]


def test_asynchronous_replies_come_as_soon_as_a_worker_is_free(tmp_path, problem, ask, firsts, wait_until):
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
        wait_until(lambda: len(read_journal(path)) == 3)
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


def test_a_worker_that_dies_idle_costs_nothing(problem, ask, wait_until, is_alive):
    with closing(open_evaluator(lambda x: Outputs(os.getpid()), problem, workers=2)) as evaluator:
        pid = evaluator.evaluate(ask(0)).done[0].outputs.f
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda: not is_alive(pid))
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


def test_a_module_loaded_from_a_path_reaches_the_workers(tmp_path, problem, ask, monkeypatch):
    (tmp_path / "plugin.py").write_text("class Refused(Exception): pass\ndef fun(x): raise Refused(x[0])")
    spec = importlib.util.spec_from_file_location("plugin", tmp_path / "plugin.py")
    monkeypatch.setitem(sys.modules, "plugin", plugin := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(plugin)
    with closing(open_evaluator(plugin.fun, problem, workers=2)) as evaluator, pytest.raises(plugin.Refused):
        evaluator.evaluate(ask(1))
    assert "plugin" not in cloudpickle.list_registry_pickle_by_value()


def test_a_function_that_cannot_be_sent_is_refused_before_the_journal_is_made(tmp_path, problem):
    lock = threading.Lock()
    with pytest.raises(ValueError, match=r"cannot be sent to another process .*lock"):
        open_evaluator(lambda x: Outputs(lock.locked()), problem, workers=2, journal=tmp_path / "run.csv")
    assert not list(tmp_path.iterdir())


def test_a_function_that_cannot_be_loaded_is_an_error_not_a_failed_point(problem, ask):
    class NeedsLicence:
        def __reduce__(self):
            return open, ("no licence file",)

    evaluator = open_evaluator(NeedsLicence(), problem, workers=2)
    with pytest.raises(RuntimeError, match=r"(?s)could not load the function.*no licence file"):
        evaluator.evaluate(ask(1))
    assert evaluator.close() == []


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


SCRIPT_WITHOUT_GUARD = """
import ctypes, os, signal, subprocess, sys
import numpy as np
from madssearch.evaluation.assemble import open_evaluator
from madssearch.core.outputs import Outputs
from madssearch.core.exchange import Request

def blackbox(x):
    program = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(600)"])
    if x[0]:  # Deaf to signals and holding the interpreter, like compiled code.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    os.write(1, b"%d %d\\n" % (os.getpid(), program.pid))
    ctypes.PyDLL(None).sleep(600) if x[0] else program.wait()

signal.signal(signal.SIGINT, signal.default_int_handler)
evaluator = open_evaluator(blackbox, None, workers=2)
try:
    evaluator.evaluate(Request(np.eye(2), "poll"))
finally:
    evaluator.close()
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_workers_and_their_programs_end_with_the_run(tmp_path, wait_until, is_alive, number):
    (script := tmp_path / "run.py").write_text(SCRIPT_WITHOUT_GUARD)
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        pids = [int(pid) for _ in range(2) for pid in run.stdout.readline().split()]
        assert len(pids) == 4
        run.send_signal(number)
        errors = run.communicate(timeout=60)[1].decode()
    wait_until(lambda: not any(map(is_alive, pids)))
    assert errors.count("Traceback") == (number == signal.SIGINT)


def test_the_default_batch_is_the_number_of_workers():
    with ThreadPoolExecutor(5) as threads:
        assert [worker_count(workers) for workers in (None, 1, 3, threads)] == [1, 1, 3, 5]
    assert 1 <= worker_count(-1) <= os.cpu_count()


@pytest.mark.parametrize("workers", [0, -2, 2.5, True, "4", map])
def test_a_bad_number_of_workers_is_refused(problem, workers):
    with pytest.raises(ValueError, match="workers must be a positive whole number"):
        open_evaluator(abs, problem, workers=workers)
