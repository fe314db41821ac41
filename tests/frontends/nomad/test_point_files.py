import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import madssearch
from madssearch.evaluation.programs.output_types import OutputTypes
from madssearch.frontends.nomad.point_files import read_evaluations

SAMPLES = Path(__file__).parent / "data"


@pytest.mark.parametrize("name", ["cache.txt", "history.txt"])
def test_a_cache_or_history_is_used_unpaid_and_extended(param, run, folder, calls, name):
    shutil.copy(SAMPLES / name, folder)
    for _ in range(2):
        result = run(param(CACHE_FILE=name, X0=None))
    assert (result.x, result.nfev, result.failed) == ([0.5, 1.5], 6, 1)
    assert result.steps["initial"]["evaluations"] == 3 + 6
    assert len({*map(tuple, calls()), (-1, -1), (0.5, 1.5), (2, 0)}) == 12 + 3
    assert (folder / name).read_text().startswith((SAMPLES / name).read_text())


def test_a_cache_named_in_x0_is_only_read_and_its_open_points_are_starts(param, run, folder, calls):
    shutil.copy(SAMPLES / "cache.txt", folder)
    assert run(param(X0="cache.txt")).fun == 0.5
    assert calls()[0].tolist() == [1, 0]
    assert (folder / "cache.txt").read_text() == (SAMPLES / "cache.txt").read_text()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("1 2 3\n1 2 3 4\n", "line 1: there are 3 values, not 2 variables and 2 outputs"),
        ("1 2 3,5 4\n", "decimal comma"),
        ("1 2\n3 4\n", "without outputs"),
        ("", "holds no evaluations"),
        ("BB_OUTPUT_TYPE PB OBJ\n", "has the outputs PB OBJ"),
        ("( 1 2 3 ) BB_EVAL_OK ( 1 2 )\n", "DIMENSION is 2"),
    ],
)
def test_the_evaluations_of_another_problem_are_refused(param, run, folder, text, said):
    (folder / "old.txt").write_text(text)
    result = run(param(), "--initial", folder / "old.txt")
    assert result.code == 2 and said in result.err


def test_the_journal_of_a_python_function_can_start_a_run(param, run, folder):
    madssearch.minimize(lambda x: (0.5, [-0.25]), [0.5, 1.5], max_evals=1, journal=folder / "j.csv")
    assert run(param(SOLUTION_FILE="s.txt"), "--initial", folder / "j.csv").fun == 0.5
    # The program has run that very design again, and its own value of the constraint stands.
    assert (folder / "s.0.txt").read_text() == "0.5 1.5 0.5 0\n"


def test_a_cut_off_last_line_is_dropped(param, run, folder):
    (folder / "cache.txt").write_text((SAMPLES / "cache.txt").read_text() + "( 3 3 ) BB_EVAL_OK ( 5")
    assert "cut off" in run(param(CACHE_FILE="cache.txt")).err
    assert run(param(CACHE_FILE="cache.txt")).steps["initial"]["evaluations"] == 3 + 6


def test_nomad_reads_our_cache_whole_and_we_read_its(param, run, script, folder):
    path = param(BB_OUTPUT_TYPE="OBJ EXTRA_O", CACHE_FILE="cache.txt", MAX_BB_EVAL=4)
    script("echo '1.5D+01 (a)'")
    run(path)
    script("echo '16 run#1'")
    text = path.read_text().replace("EVAL 4", "EVAL 1").replace("-1 -1", "4 4")
    lines = text.replace("bb.sh", '"$sh $bb.sh"').splitlines()
    code = f"import PyNomad; PyNomad.optimizeWithMainStep({lines!r})"
    subprocess.run([sys.executable, "-c", code], cwd=folder, check=True, capture_output=True)
    assert "run#1" in (folder / "cache.txt").read_text()
    stored = read_evaluations(folder / "cache.txt", 2, OutputTypes.parse("OBJ EXTRA_O"))
    assert sorted(evaluation.outputs.f for evaluation in stored) == [15, 15, 15, 15, 16]
