import os
import shutil
from pathlib import Path

import numpy as np
import pytest

SAMPLES = Path(__file__).parent / "data"


def test_a_resumed_run_writes_its_whole_history_once(param, run, folder, calls):
    for budget in (4, 7):
        run(param(HISTORY_FILE="h.txt", MAX_BB_EVAL=budget), "--journal", folder / "j.csv")
    np.testing.assert_array_equal(np.loadtxt(folder / "h.0.txt")[:, :2], calls())
    assert len(calls()) == 7 and not (folder / "h.0.txt.1").exists()


def test_an_earlier_history_is_kept_beside_the_new_one(param, run, folder):
    shutil.copy(SAMPLES / "history.txt", folder / "h.0.txt")
    assert run(param(HISTORY_FILE="h.txt"), "--initial", folder / "h.0.txt").fun == 0.5
    assert (folder / "h.0.txt.1").read_text() == (SAMPLES / "history.txt").read_text()
    assert len(np.loadtxt(folder / "h.0.txt")) == 6


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_ends_the_run_with_its_best_point(param, run):
    result = run(param(HISTORY_FILE="/dev/full"))
    assert (result.code, result.fun) == (4, 13)
    assert "No space left" in result.error and "--journal" in result.resume
