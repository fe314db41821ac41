import pytest

from madssearch import Executable


def test_no_shell_sees_the_arguments(script, folder):
    word = "$(touch hit); `touch hit` > hit"
    Executable([script('printf %s "$1" > seen; echo 0'), word], cwd=folder)([0])
    assert (folder / "seen").read_text() == word
    assert not (folder / "hit").exists()


@pytest.mark.parametrize(("ending", "failed"), [("trap '' TERM; wait", True), ("echo 1", False)])
def test_no_process_or_file_outlives_a_run(script, folder, is_gone, eventually, ending, failed):
    body = f'touch "$1.log"; sleep 300 & echo $! > pid; {ending}'
    outputs = Executable(script(body), timeout=1 if failed else None, cwd=folder, scratch=folder / "tmp")([0])
    assert outputs.failed == failed == ("time limit of 1 s" in outputs.note)
    assert eventually(lambda: is_gone((folder / "pid").read_text()))
    assert not any((folder / "tmp").iterdir())
