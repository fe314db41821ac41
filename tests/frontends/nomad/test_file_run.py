import numpy as np
import pytest

from madssearch.frontends.nomad.file_run import read_command
from madssearch.frontends.nomad.lines import Parameters


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("bb.sh", ["@bb.sh"]),
        ("'$python3 bb.sh '", ["python3", "@bb.sh"]),
        ('"$mpirun $-np $4 bb.sh"', ["mpirun", "-np", "4", "@bb.sh"]),
        ('"$../bin/solar $1"', ["../bin/solar", "1"]),
        ('"my bb.sh"', ["@my bb.sh"]),
        ('"$nice my bb.sh -v"', ["nice", "@my bb.sh", "-v"]),
        ("\"$sh 'my bb.sh'\" # comment", ["sh", "@my bb.sh"]),
        ("$sh bb.sh", ["sh", "@bb.sh"]),
    ],
)
def test_commands_follow_the_dollar_and_quoting_rules(folder, script, value, words):
    script(), script(name="my bb.sh")
    parameters = Parameters([("here", f"BB_EXE {value}")], folder)
    assert read_command(parameters.one("BB_EXE"), parameters) == [w.replace("@", f"{folder}/") for w in words]


def test_a_hanging_run_fails_at_the_time_limit(param, run, script):
    script(before="if [ ! -e once ]; then touch once; sleep 300; fi")
    result = run(param(), "--timeout", 1)
    assert result.code == 0 and result.failed >= 1 and "time limit" in result.err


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


@pytest.mark.parametrize(
    ("lines", "nfev"),
    [
        ({"MAX_ITERATIONS": 0}, 1),
        ({"MAX_TIME": 0}, 1),
        ({"NB_THREADS_PARALLEL_EVAL": 0, "SPECULATIVE_SEARCH_MAX": 0, "H_MAX_0": "NOMAD::INF"}, 6),
        ({"FIXED_VARIABLE": "1.0", "INITIAL_FRAME_SIZE": "( 1 0 )", "VARIABLE_GROUP": 0}, 6),
        ({"DIRECTION_TYPE": "ORTHO"}, 6),
        ({"BB_EXE": '"$OMP_NUM_THREADS=1 bb.sh"'}, 6),
    ],
)
def test_what_nomad_accepts_is_accepted(param, run, lines, nfev):
    result = run(param(**lines))
    assert (result.code, result.nfev, result.failed) == (0, nfev, 0)


def test_directions_that_crash_nomad_cost_no_evaluation(param, run, calls):
    assert run(param(DIRECTION_TYPE="USER_POLL")).code == 2 and not len(calls())


def test_one_pair_of_quotes_may_hold_the_stats_file_and_its_format(param, run, folder):
    run(param(STATS_FILE='"s.txt BBE OBJ"'))
    assert (folder / "s.0.txt").read_text().startswith("1 13\n")


def test_several_objectives_fill_the_solution_file_and_resume(param, script, run, folder, calls):
    script("""cat "$1" >> calls.txt; awk '{ print $1^2 + $2^2, ($1 - 2)^2 + $2^2, $1 - 1.5 }' "$1" """)
    files = {
        "SOLUTION_FILE": "front.txt",
        "CACHE_FILE": "cache.txt",
        "H_MAX_0": "100",
        "MIN_MESH_SIZE": "0.1",
    }
    path = param(BB_OUTPUT_TYPE="OBJ OBJ PB", MAX_BB_EVAL=15, **files)
    first = run(path, "--journal", folder / "run.csv", search="auto")
    listed = [[*point["design"].values(), *point["outputs"].values()] for point in first.front]
    assert first.code == 0 and len(listed) > 2 and "MIN_MESH_SIZE is not used" in first.err
    assert np.loadtxt(folder / "front.0.txt").tolist() == listed
    assert [*first.x, *first.fun, *first.constr] == listed[first.knee]
    assert run(path, "--journal", folder / "run.csv", search="auto").front == first.front
    assert len(calls()) == 15
    assert len(run(path, "--max-evals", 1).front) >= len(listed) - 1
