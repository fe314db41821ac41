import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.usefixtures("no_process_left")
SCRIPT_WITHOUT_GUARD = """
import ctypes, os, signal, subprocess, sys
import numpy as np
from madssearch.evaluation.assemble import open_evaluator
from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Request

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
def test_workers_and_their_programs_end_with_the_run(tmp_path, eventually, is_gone, number):
    (script := tmp_path / "run.py").write_text(SCRIPT_WITHOUT_GUARD)
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        pids = [int(pid) for _ in range(2) for pid in run.stdout.readline().split()]
        assert len(pids) == 4
        run.send_signal(number)
        errors = run.communicate(timeout=60)[1].decode()
    eventually(lambda: all(map(is_gone, pids)))
    assert errors.count("Traceback") == (number == signal.SIGINT)
