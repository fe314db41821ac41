"""The system may hand a signal to any thread, and Python then acts on it only once the main thread wakes."""

import functools
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from madssearch import Executable
from madssearch.evaluation.assemble import open_evaluator
from madssearch.evaluation.blocks import BlockEvaluator
from madssearch.evaluation.programs.executable import run_block


@pytest.mark.parametrize("way", ["serial", "workers", "blocks"])
def test_ctrl_c_on_another_thread_does_not_wait_for_the_evaluation(way, tmp_path, problem, ask, eventually):
    script = "touch began; for k in $(seq 400); do [ -e release ] && exit; sleep 0.05; done; touch finished"
    program = Executable(["sh", "-c", script], cwd=tmp_path)

    def interrupt():
        eventually((tmp_path / "began").exists)
        time.sleep(0.2)
        signal.pthread_kill(threading.get_ident(), signal.SIGINT)

    with ThreadPoolExecutor(2) as threads:
        if way == "blocks":
            evaluator = BlockEvaluator(functools.partial(run_block, program), 1, 2)
        else:
            evaluator = open_evaluator(program, problem, workers=threads if way == "workers" else None)
        threads.submit(interrupt)
        with pytest.raises(KeyboardInterrupt):
            evaluator.evaluate(ask(1))
        (tmp_path / "release").touch()
        evaluator.close()
    assert not (tmp_path / "finished").exists()
