import re

from madssearch.cli.main import main


def test_solve_shows_progress_and_then_the_design(capsys):
    assert main(["solve", "welded-beam", "--max-evals", "30", "--search", "none"]) == 0
    out, err = capsys.readouterr()
    assert "30/30 evals" in err
    assert "best known: 1.72485" in out and re.search(r"^x = \[\S+( \S+){3}\]$", out, re.MULTILINE)
    assert re.search(r"^poll +29 +\d+ +0 +[1-9]\d* +100%", out, re.MULTILINE)


def test_solve_names_the_nearest_problem(capsys):
    assert main(["solve", "weldedbeam"]) == 2
    assert "did you mean 'welded-beam'" in capsys.readouterr().err


def test_a_problem_with_several_objectives_is_traced(capsys):
    assert main(["solve", "front-viennet", "--max-evals", "8"]) == 0
    printed = capsys.readouterr().out
    assert "knee" in printed and "f[2]" in printed and "best f" not in printed and "fall in f" not in printed
