import pytest

from madssearch import Executable
from madssearch.evaluation.programs import capture, command

MOST = 2**14


@pytest.fixture(autouse=True)
def small_limit(monkeypatch):
    for module in (capture, command):
        monkeypatch.setattr(module, "MOST_BYTES", MOST)


@pytest.mark.parametrize("where", ["", '>> "$1.output"'])
def test_endless_outputs_end_the_run(script, where):
    body = f"exec {where}; echo 7; while :; do seq 5000; sleep 0.01; done"
    outputs = Executable(script(body), output_file=bool(where), timeout=60)([0])
    assert outputs.failed and "outputs are longer than" in outputs.note and "--first-line" in outputs.note


@pytest.mark.parametrize(
    ("body", "options"),
    [
        ("seq 50000 >&2; sleep 0.3; echo 7", {}),
        ("echo 7; seq 50000; sleep 0.3; echo done", {"first_line": True}),
        ('seq 50000; sleep 0.3; echo 7 > "$1.output"', {"output_file": True}),
        ('(echo 7; seq 50000) > "$1.output"', {"output_file": True, "first_line": True}),
    ],
)
def test_a_long_log_is_no_failure(script, body, options):
    assert Executable(script(body), **options)([0]).f == 7


def test_a_long_log_is_cut_on_disk_while_it_grows_and_keeps_both_ends(script):
    body = f"""(echo first; seq 50000) >&2
    while [ $(stat -L -c %s /dev/fd/2) -gt {MOST} ]; do sleep 0.02; done
    echo last >&2; exit 1"""
    note = Executable(script(body), timeout=60)([0]).note
    assert note.startswith("it exited with status 1; its error output:\n  | first\n")
    assert note.endswith("| 50000\n  | last")


def test_an_output_file_that_never_ends_is_not_read(script):
    assert "no .output" in Executable(script('mkfifo "$1.output"'), output_file=True)([0]).note


def test_what_is_printed_during_a_cut_does_not_leave_an_older_line_as_the_last(tmp_path):
    class Interrupted:
        def __getattr__(self, name):
            return getattr(file, name)

        def truncate(self, size):
            file.write(b"mass = 7\n")
            file.truncate(size)

    with capture.log_file(tmp_path) as file:
        file.write(b"\n" * MOST + b"\nmass = 5\n")
        printed = capture.Capture(Interrupted())
        printed.trim()
        assert b"mass = 5" not in printed.read() and printed.size > MOST
