import subprocess
import sys

import pytest

from madssearch.benchmark.runs import write_run
from madssearch.cli.main import main
from tables import read_csv


@pytest.fixture
def folders(worked_case, tmp_path):
    for run in worked_case:
        write_run(run, tmp_path / run.solver / f"{run.problem}.json")
    return [str(tmp_path / "A"), str(tmp_path / "B")]


def test_report_joins_folders_and_writes_tables_and_plots(folders, tmp_path, capsys):
    assert main(["report", *folders, "--tau", "0.1", "--against", "B", "--formats", "png"]) == 0
    assert "66.7" in capsys.readouterr().out
    a, b = read_csv(tmp_path / "A" / "report" / "table.csv")
    assert (a["solver"], a["evals vs B"], a["own ms/eval"], b["% in budget"]) == ("A", "2", "500", "100")
    solved = [row["evaluations to solve"] for row in read_csv(tmp_path / "A" / "report" / "runs.csv")]
    assert solved == ["2", "8", "", "4", "4", "6"]
    images = sorted((tmp_path / "A" / "report").glob("*.png"))
    assert [image.read_bytes()[1:4] for image in images] == [b"PNG"] * 4


def test_a_reader_that_leaves_early_costs_neither_the_files_nor_an_error(folders, tmp_path):
    command = [sys.executable, "-m", "madssearch", "report", *folders, "--tau", "0.1", "--formats"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141 and (tmp_path / "A" / "report" / "table.csv").exists()


def test_report_selects_orders_and_renames(folders, tmp_path):
    arguments = ["--solvers", "Mine=B", "*", "--problems", "[pq]", "--tau", "0.1", "50%", "--formats"]
    assert main(["report", *folders, "--output", str(tmp_path / "out"), *arguments]) == 0
    rows = [
        (row["accuracy"], row["solver"], row["% in budget"])
        for row in read_csv(tmp_path / "out" / "table.csv")
    ]
    assert rows == [
        ("0.1", "Mine", "100"),
        ("0.1", "A", "100"),
        ("50% error", "Mine", "100"),
        ("50% error", "A", "50"),
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--solvers", "C"], "unknown solver 'C'"),
        (["--against", "C"], "unknown solver 'C'"),
        (["--problems", "paper"], "no problem of the suite paper"),
        (["--tau", "7"], "between 0 and 1"),
        (["--eval-seconds", "-1"], "from 0 up"),
        (["nowhere"], "not a folder"),
    ],
)
def test_report_names_bad_input(folders, capsys, arguments, message):
    assert main(["report", *folders, *arguments]) == 2
    assert message in capsys.readouterr().err
