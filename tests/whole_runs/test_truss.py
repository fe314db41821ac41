import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

TRUSS = Path(__file__).parents[2] / "examples" / "truss"


def test_the_truss_agrees_with_the_published_optimum(folder):
    (folder / "x.txt").write_text("30.522 0.1 23.2 15.223 0.1 0.551 7.457 21.036 21.528 0.1")
    printed = subprocess.check_output([sys.executable, TRUSS / "truss.py", folder / "x.txt"], text=True)
    weight, *constraints = map(float, printed.split())
    assert weight == pytest.approx(5060.85, abs=0.1)
    # The stress of the fifth bar and the deflection of the upper tip are at their limits.
    assert np.flatnonzero(np.array(constraints) > -1e-4).tolist() == [4, 10]
    assert max(constraints) < 1e-4


def test_the_truss_runs_from_its_parameter_file(folder, run):
    shutil.copytree(TRUSS, folder, dirs_exist_ok=True)
    (folder / "param.txt").write_text((TRUSS / "param.txt").read_text() + "MAX_EVAL 12\n")
    result = run(folder / "param.txt")
    assert (result.code, result.failed, len(result.constr)) == (0, 0, 14) and result.fun < 8392
