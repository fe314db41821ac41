import numpy as np
import pytest

from madssearch import Executable
from madssearch.evaluation.programs.executable import run_block

NAN = np.nan


@pytest.mark.parametrize(
    ("printed", "whole", "first_line", "hinted"),
    [
        (r"1 0\nSimulation finished\n", [NAN], [1], True),
        (r"1 0\n2 0\n", [NAN], [1], True),
        (r"1\n0\n", [1], [NAN], False),
        (r"Starting\n1 0\n", [NAN], [NAN], False),
        (r"1 0\n\n3 0\n", [1, NAN, 3], [1, NAN, 3], False),
        (r"\n2 0\r\n\r\n", [NAN, 2, NAN], [NAN, 2, NAN], False),
        (r"1 0\n\n2 0\n\n3 0\n", [1, 2, 3], [1, NAN, 2], False),
        (r"1 0\n2 0\n3 0\ndone\n", [NAN] * 3, [1, 2, 3], True),
        (r"1 0\n3 0\n", [NAN] * 3, [1, 3, NAN], False),
    ],
)
def test_lines_are_matched_to_points(script, printed, whole, first_line, hinted):
    path, points = script(f"printf '{printed}'"), np.zeros((len(whole), 1))
    answers = run_block(Executable(path, "OBJ PB"), points)
    np.testing.assert_array_equal([outputs.f for outputs in answers], whole)
    assert ("--first-line" in answers[0].note) == hinted
    answers = run_block(Executable(path, "OBJ PB", first_line=True), points)
    np.testing.assert_array_equal([outputs.f for outputs in answers], first_line)


def test_a_bad_exit_status_fails_a_good_first_line(script):
    assert "status 2" in Executable(script("echo 1; echo oh; exit 2"), first_line=True)([0]).note


def test_a_failure_is_shown_as_lines_without_control_characters(script):
    note = Executable(script(r"printf 'Traceback\n  C:\\deck\n\033[2Jboom\n' >&2; exit 1"))([0]).note
    assert note.splitlines() == [
        "it exited with status 1; its error output:",
        "  | Traceback",
        r"  |   C:\deck",
        r"  | \x1b[2Jboom",
    ]


def test_colours_are_dropped_and_grouped_digits_are_not_two_outputs(script):
    assert Executable(script(r"printf '\033[32m7\033[0m 1\n'"), "OBJ PB")([0]).f == 7
    assert "thousands" in Executable(script("echo '1\u202f500'"), "OBJ PB")([0]).note
