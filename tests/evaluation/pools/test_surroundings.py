import decimal
import locale
import multiprocessing
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pytest

from madssearch.evaluation.assemble import open_evaluator
from madssearch.problem.outputs import Outputs

SCRIPT = """
import multiprocessing, sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
import numpy as np

@dataclass
class Case:
    load: float

def stress(case):
    return Case(case.load**2)

def total(x):
    with multiprocessing.Pool(1) as pool:
        return sum(case.load for case in pool.map(stress, map(Case, x.tolist())))

if __name__ == "__main__":
    import madssearch
    multiprocessing.set_start_method(sys.argv[1])
    with ProcessPoolExecutor(1) as executor:
        print([madssearch.minimize(total, [3, 4], max_evals=1, workers=w).fun for w in (2, executor)])
        print(executor.submit(total, np.ones(2)).result())
"""


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_scripts_function_may_use_a_pool_of_its_own(tmp_path, method):
    (tmp_path / "study.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "study.py", method], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["[25.0, 25.0]", "2.0"], done.stderr


def make_probe():
    def probe(x=None):
        try:
            warnings.warn("the mesh is coarse", stacklevel=1)
        except UserWarning:
            raised = True
        else:
            raised = False
        found = np.geterr()["under"], str(np.array([1 / 3])), decimal.getcontext().prec, raised
        return Outputs(0.0, note=repr((*found, locale.setlocale(locale.LC_CTYPE))))

    return probe


@pytest.mark.filterwarnings("ignore:the mesh is coarse")
@pytest.mark.parametrize("kind", ["own", "threads", "processes"])
def test_a_worker_has_the_callers_settings(kind, problem, ask):
    probe = make_probe()
    with ExitStack() as stack:
        workers = 2
        if kind != "own":
            context = multiprocessing.get_context("fork")
            pool = ThreadPoolExecutor(1) if kind == "threads" else ProcessPoolExecutor(1, context)
            workers = stack.enter_context(pool)
            before = pool.submit(np.geterr).result()
        stack.enter_context(np.errstate(under="raise"))
        stack.enter_context(np.printoptions(precision=2))
        stack.enter_context(decimal.localcontext(prec=5))
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("error", "the mesh")
        stack.callback(locale.setlocale, locale.LC_CTYPE, locale.setlocale(locale.LC_CTYPE))
        locale.setlocale(locale.LC_CTYPE, "C")
        with closing(open_evaluator(probe, problem, workers=workers)) as evaluator:
            assert evaluator.evaluate(ask(1)).done[0].outputs.note == repr(("raise", "[0.33]", 5, True, "C"))
        assert kind == "own" or pool.submit(np.geterr).result() == before
