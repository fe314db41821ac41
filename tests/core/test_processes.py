import pytest

from madssearch.core import processes


@pytest.mark.parametrize(
    ("windows", "text", "words"),
    [
        (True, r'"C:\Program Files\sim.exe" -o "a b"', [r"C:\Program Files\sim.exe", "-o", "a b"]),
        (True, r'C:\O\'Neil\sim.exe --in="my deck#1"', [r"C:\O\'Neil\sim.exe", "--in=my deck#1"]),
        (False, r"""'my sim' a\ b "c#1" #2""", ["my sim", "a b", "c#1", "#2"]),
    ],
)
def test_a_command_loses_its_quotes_and_can_be_typed_again(monkeypatch, windows, text, words):
    monkeypatch.setattr(processes, "_WINDOWS", windows)
    assert processes.split_command(text) == words
    assert processes.split_command(processes.join_command(words)) == words


def test_on_windows_a_child_gets_a_console_group_of_its_own(monkeypatch):
    monkeypatch.setattr(processes, "_WINDOWS", True)
    assert processes.own_group() == processes.own_session() == {"creationflags": 512}
