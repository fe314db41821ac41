import threading

import pytest

from madssearch.evaluation.assemble import open_evaluator
from madssearch.problem.outputs import Outputs

pytestmark = pytest.mark.usefixtures("no_process_left")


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
