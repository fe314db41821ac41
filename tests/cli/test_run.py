import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from madssearch.cli.main import main

SAMPLES = Path(__file__).parent / "data"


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


def test_flags_override_the_budget_and_the_seed_of_the_file(param, run, folder):
    flagged = run(param(SEED=1, HISTORY_FILE="h.txt"), "--max-evals", 9, "--seed", 5)
    assert (flagged.nfev, flagged.x) == (9, run(param(SEED=5, MAX_BB_EVAL=9)).x)
    assert (folder / "h.5.txt").exists()
    assert "--max-evals must be at least 1" in run(param(), "--max-evals", 0).err


def test_a_closing_message_fails_until_first_line_is_given(param, run, script):
    path = param()
    script("echo 1 -1; echo Simulation finished")
    failed = run(path)
    assert failed.code == 3 and "--first-line" in failed.err and "\n  | Simulation finished\n" in failed.err
    assert run(path, "--first-line").failed == 0


def test_the_command_that_resumes_keeps_the_flags(param, run, script):
    path = param()
    script("[ -e once ] && kill -INT $PPID; touch once; echo 1 -1; echo done")
    resume = run(path, "--first-line", "--max-evals", 9, "--seed", 0).resume
    assert "--max-evals 9 --seed 0" in resume and "--first-line" in resume


def test_noisy_gives_standard_errors(param, script, run):
    path = param(MAX_BB_EVAL=60)
    script("""awk -v s=$$ '{ srand(s); print ($1 - 1)^2 + ($2 - 2)^2 + rand() / 5, $1 + $2 - 2 }' "$1" """)
    result = run(path, "--noisy", "--confidence", "0.9")
    assert result.fun_se > 0 and result.constr_se == [0] and result.steps["confirm"]["evaluations"] >= 10
