import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import madssearch
from madssearch.cli.main import main

SAMPLES = Path(__file__).parent / "samples"
TRUSS = Path(__file__).parents[2] / "examples" / "truss"


def test_a_file_is_solved_from_another_folder_and_leaves_only_its_files(param, run, folder, calls):
    path = param(
        MAX_BB_EVAL=60,
        TMP_DIR="scratch",
        SEED=7,
        HISTORY_FILE="history.txt",
        SOLUTION_FILE="'best point.txt'",
        STATS_FILE="stats.txt BBE ( %.2fSOL ) $obj$ CONS_H",
        EVAL_STATS_FILE="counts.txt",
        DISPLAY_INFEASIBLE="no",
    )
    result = run(path, search="auto")
    assert result.code == 0 and result.fun == pytest.approx(0.5, abs=0.05)
    history = np.loadtxt(folder / "history.7.txt")
    np.testing.assert_array_equal(history[:, :2], calls())
    np.testing.assert_allclose(history[:, 2], ((calls() - [1, 2]) ** 2).sum(axis=1))
    assert np.loadtxt(folder / "best point.7.txt").tolist() == [*result.x, result.fun, *result.constr]
    stats = (folder / "stats.7.txt").read_text().splitlines()
    assert stats[0] == "1 ( -1.00 -1.00 ) $13$ 0" and f"${result.fun}$" in stats[-1]
    assert len(stats) == 1 + sum(step["improvements"] for step in result.steps.values())
    assert sum(step["decrease"] for step in result.steps.values()) == pytest.approx(13 - result.fun)
    assert f"Blackbox evaluations: {len(history)}\n" in (folder / "counts.7.txt").read_text()
    assert len(os.listdir(folder)) == 8 and not os.listdir(folder / "scratch")


def test_the_json_keeps_its_first_format(param, capsys):
    main(["run", str(param(MAX_BB_EVAL=1)), "--json"])
    assert (
        json.loads((SAMPLES / "result-v1.json").read_text()).items()
        <= json.loads(capsys.readouterr().out).items()
    )


def test_exit_codes_tell_the_endings_apart(param, run, script):
    script("echo 1 1")
    assert run(param()).code == 1
    script("echo cannot open the mesh; exit 1")
    failed = run(param(MAX_BB_EVAL=12))
    assert (failed.code, failed.x) == (3, None)
    assert failed.err.count("cannot open the mesh") == 1 < failed.failed


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"BB_EXE": None}, "BB_EXE is missing"),
        ({"BB_EXE": "absent.exe"}, "line 2: BB_EXE: there is no program"),
        ({"BB_EXE": "'$sh absent.sh'"}, "there is no file"),
        ({"BB_EXE": "'bb.sh $| $tail'"}, "needs a shell"),
        ({"DIRECTION_TYPE": "SIDEWAYS"}, "SIDEWAYS"),
        ({"NM_OPTIMIZATION": "yes", "USE_IBEX": "yes"}, "line 10: USE_IBEX is not supported"),
    ],
)
def test_bad_input_costs_no_evaluation_and_touches_no_file(param, run, folder, changes, said):
    result = run(param(STATS_FILE="stats.txt", **changes))
    assert result.code == 2 and said in result.err
    assert sorted(os.listdir(folder)) == ["bb.sh", "param.txt"]


def test_a_hanging_run_fails_at_the_time_limit(param, run, script):
    script(before="if [ ! -e once ]; then touch once; sleep 300; fi")
    result = run(param(), "--timeout", 1)
    assert result.code == 0 and result.failed >= 1 and "time limit" in result.err


def test_uncounted_runs_are_free_but_for_max_eval(param, run, script, calls):
    script('cat "$1" >> calls.txt; echo $(( $(wc -l < calls.txt) % 2 )) $(cut -d" " -f1 "$1")')
    assert run(param(BB_OUTPUT_TYPE="CNT_EVAL OBJ", MAX_BB_EVAL=4)).nfev == 4
    assert len(calls()) == 7
    assert run(param(BB_OUTPUT_TYPE="CNT_EVAL OBJ", MAX_EVAL=6)).nfev == 3


@pytest.mark.parametrize("workers", [1, 2])
def test_blocks_go_to_the_program_in_one_file(param, run, script, folder, workers):
    script(before='wc -l < "$1" >> sizes.txt')
    result = run(param(BB_MAX_BLOCK_SIZE=2, MAX_BB_EVAL=None, MAX_BLOCK_EVAL=6), "--workers", workers)
    sizes = np.loadtxt(folder / "sizes.txt")
    assert (len(sizes), sizes.max(), sizes.sum()) == (6, 2, result.nfev)


def test_workers_run_the_program_side_by_side(param, run, script):
    # Each of the two starts ends only when the other has begun.
    script(before='touch "began$$"; while [ $(ls began* | wc -l) -lt 2 ]; do sleep 0.02; done')
    result = run(param(X0="( 0 0 )\nX0 ( 1 1 )", MAX_BB_EVAL=2, NB_THREADS_PARALLEL_EVAL=2), "--timeout", 60)
    assert (result.fun, result.failed) == (1, 0)


def test_an_exact_surrogate_puts_a_success_first_in_the_poll(param, run, script, calls):
    script("""awk '{ print ($1 - 1)^2 + ($2 - 2)^2, $1 + $2 - 2 }' "$1" """, name="cheap.sh")
    run(param(SURROGATE_EXE="cheap.sh", MAX_BB_EVAL=3, INITIAL_FRAME_SIZE=0.1))
    assert (np.diff(((calls() - [1, 2]) ** 2).sum(axis=1)) < 0).all()
    # Four surrogate runs order the first poll, and cost two evaluations.
    assert run(param(SURROGATE_EXE="cheap.sh", MAX_BB_EVAL=4, EVAL_SURROGATE_COST=2)).nfev == 2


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


def test_a_rerun_counts_the_cache_against_the_budget(param, run):
    run(param(CACHE_FILE="cache.txt"))
    assert run(param(CACHE_FILE="cache.txt", USE_CACHE_FILE_FOR_RERUN="yes", MAX_BB_EVAL=9)).nfev == 3
    spent = run(param(CACHE_FILE="cache.txt", USE_CACHE_FILE_FOR_RERUN="yes", MAX_BB_EVAL=9))
    assert (spent.code, spent.nfev) == (0, 0)


def test_a_resumed_run_writes_its_whole_history_once(param, run, folder, calls):
    for budget in (4, 7):
        run(param(HISTORY_FILE="h.txt", MAX_BB_EVAL=budget), "--journal", folder / "j.csv")
    np.testing.assert_array_equal(np.loadtxt(folder / "h.0.txt")[:, :2], calls())
    assert len(calls()) == 7 and not (folder / "h.0.txt.1").exists()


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
    assert (folder / "s.0.txt").read_text() == "0.5 1.5 0.5 -0.25\n"


def test_a_cut_off_last_line_is_dropped(param, run, folder):
    (folder / "cache.txt").write_text((SAMPLES / "cache.txt").read_text() + "( 3 3 ) BB_EVAL_OK ( 5")
    assert "cut off" in run(param(CACHE_FILE="cache.txt")).err
    assert run(param(CACHE_FILE="cache.txt")).steps["initial"]["evaluations"] == 3 + 6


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


@pytest.mark.parametrize(("number", "block"), [(signal.SIGINT, 1), (signal.SIGTERM, 2)])
def test_an_interrupted_run_says_how_to_resume_and_loses_nothing(
    param, run, script, folder, calls, eventually, is_gone, capsys, number, block
):
    changes = {"MAX_BB_EVAL": 14, "BB_MAX_BLOCK_SIZE": block, "NB_THREADS_PARALLEL_EVAL": block}
    whole = run(param(**changes))
    paid = calls()
    (folder / "calls.txt").write_text("")
    script(before="if [ $(wc -l < calls.txt) -ge 5 ]; then echo $$ > $$; mv $$ pid; exec sleep 300; fi")
    command = [
        sys.executable,
        "-m",
        "madssearch",
        "run",
        param(CACHE_FILE="c.txt", **changes),
        "--search",
        "none",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        eventually((folder / "pid").exists)
        process.send_signal(number)
        said = process.communicate()[0]
    assert process.returncode == 128 + number and "best f" in said
    assert is_gone((folder / "pid").read_text())

    script()
    assert main([*shlex.split(said.partition("To resume: ")[2])[1:], "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["x"] == whole.x
    assert {*map(tuple, calls())} == {*map(tuple, paid)}
    assert block > 1 or len(calls()) == len(paid)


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
