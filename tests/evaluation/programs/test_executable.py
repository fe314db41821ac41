import pickle
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import madssearch
from madssearch import Executable
from madssearch.evaluation.programs.executable import run_block


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        (r"1.5D+03 -2d-1\n", [1500, -0.2]),
        (r"1 2\r\n", [1, 2]),
        (r"\n 1\n\n\t2", [1, 2]),
        (r"0.15-103 +.5", [0.15e-103, 0.5]),
        (r"nan -inf", [np.nan, -np.inf]),
        (r"1.#INF -nan(ind)", [np.inf, np.nan]),
        (r"\357\273\2771 2", [1, 2]),
    ],
)
def test_outputs_are_read_as_programs_print_them(script, printed, expected):
    outputs = Executable(script(f"printf '{printed}'"), "OBJ PB")([0])
    np.testing.assert_array_equal([outputs.f, *outputs.c], expected)
    assert outputs.failed == (not np.isfinite(expected).all())


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("echo mesh diverged", "'mesh' is not a number; its output: 'mesh diverged'"),
        ("echo 1", "1 outputs, not 2"),
        ("echo 1 2 3", "3 outputs, not 2"),
        ("echo 1,5 2", "decimal comma"),
        ("echo 1_0 2", "not a number"),
        (
            "echo 1 2; echo no licence >&2; exit 3",
            "status 3; its output: '1 2'; its error output: 'no licence'",
        ),
        ("kill -KILL $$", "signal 9"),
    ],
)
def test_a_bad_run_is_a_failure_that_says_why(script, body, said):
    outputs = Executable(script(body), "OBJ PB")([0])
    assert outputs.failed
    assert said in outputs.note


def test_the_input_is_exact_and_whole_numbers_have_no_point(script, folder):
    Executable(script('cp "$1" seen; echo 0'), cwd=folder)([250.0, 0.1 + 0.2, -1e-300])
    assert (folder / "seen").read_text() == "250 0.30000000000000004 -1e-300\n"


def test_a_deleted_scratch_folder_is_made_again_and_costs_no_point(script, folder):
    body = 'if [ ! -e once ]; then touch once; rm -r tmp; fi; cat "$1"'
    program = Executable(script(body), cwd=folder, scratch=folder / "tmp")
    assert program([3]).f == 3
    shutil.rmtree(folder / "tmp")
    assert program([4]).f == 4


def test_outputs_may_come_in_a_file(script):
    assert Executable(script('echo chatter; echo 7 > "$1.output"'), output_file=True)([0]).f == 7
    assert "no .output file" in Executable(script("echo 7"), output_file=True)([0]).note


def test_one_bad_line_of_a_block_fails_one_point(script):
    points = np.array([[1.0], [2.0], [3.0]])
    answers = run_block(Executable(script("sed 's/2/oops/' \"$1\"")), points)
    np.testing.assert_array_equal([outputs.f for outputs in answers], [1, np.nan, 3])
    assert all(outputs.failed for outputs in run_block(Executable(script("echo 1; echo 3")), points))


def test_a_program_that_cannot_run_is_an_error_and_not_a_failure(script, folder):
    with pytest.raises(FileNotFoundError, match="no program"):
        Executable("no-such-simulator")
    path = script()
    path.write_text("#!/bin/sh\r\necho 1\r\n")
    with pytest.raises(OSError, match="CRLF"):
        Executable(path)([0])
    path.write_text("echo 1\n")
    with pytest.raises(OSError, match="first line"):
        Executable(path)([0])
    path.chmod(0o644)
    with pytest.raises(PermissionError, match="chmod"):
        Executable(path)


def test_minimize_takes_a_pickled_executable_and_its_unrelaxable_outputs(script, folder):
    program = pickle.loads(pickle.dumps(Executable(script(), "OBJ EB", cwd=folder)))
    seen = []

    class Watch:
        def check(self, problem):
            seen.append(problem.unrelaxable)

        def __call__(self, state):
            return None

    result = madssearch.minimize(program, [0, 0], bounds=[(-5, 5)] * 2, max_evals=40, search=Watch())
    assert result.success and result.fun < 1 and seen == [(0,)]


def test_a_failure_on_a_full_disk_is_an_error(script, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=0))
    with pytest.raises(OSError, match="is full"):
        Executable(script("exit 1"))([0])


def test_minimize_shows_the_first_failure_only(script):
    with pytest.warns(UserWarning, match="no licence") as caught:
        result = madssearch.minimize(Executable(script("echo no licence")), [0.0], max_evals=12)
    assert len(caught) == 1 < result.nfev
