import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from madssearch.benchmark import Comparison, load, plots, write_report
from madssearch.benchmark.report import text_report
from madssearch.benchmark.runs import write_run
from madssearch.cli.main import main

SAMPLE = Path(__file__).parent / "data" / "run-v1.json"


@pytest.fixture
def folders(worked_case, tmp_path):
    for run in worked_case:
        write_run(run, tmp_path / run.solver / f"{run.problem}.json")
    return [str(tmp_path / "A"), str(tmp_path / "B")]


def read_csv(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_sample_of_format_1_is_read_and_written_back_unchanged(tmp_path):
    [run] = load(SAMPLE.parent)
    assert (run.solver, run.problem, run.n, run.f.size) == ("cobyla", "hs83-flaky", 5, 8)
    assert run.f[0] == pytest.approx(-32217.43104)
    assert np.isnan(run.f).any()
    write_run(run, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == SAMPLE.read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_an_editor_on_windows_is_read(tmp_path, encoding):
    (tmp_path / "run.json").write_text(SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    (tmp_path / "notes.json").write_text("[1, 2]")
    np.testing.assert_equal(load(tmp_path)[0].f, load(SAMPLE.parent)[0].f)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "version 2"),
        ({"n": "5"}, "'n'"),
        ({"violation": [0]}, "'violation'"),
        ({"status": "?"}, "status"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_named(tmp_path, changes, message):
    (tmp_path / "run.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | changes))
    with pytest.raises(ValueError, match=f"run.json.*{message}"):
        load(tmp_path)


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


def test_the_table_warns_of_crashes_and_of_mixed_versions(make_run):
    crashed = make_run("A", "p", [10], status="crashed", message="Traceback\nKeyError: 3")
    text = text_report([Comparison([crashed, make_run("A", "q", [10], setup={"code": "newer"})])])
    assert "A on p, seed 0: 1 evaluations, crashed (KeyError: 3)" in text
    assert "The runs of A come from different" in text


def test_names_stay_text_in_spreadsheets_and_plots(make_run, tmp_path):
    comparison = Comparison([make_run("=1+1", r"$\cost$", [10]), make_run(r"_$\x$", r"$\cost$", [])])
    write_report(comparison, tmp_path, formats=["svg"])
    assert read_csv(tmp_path / "table.csv")[0]["solver"] == "'=1+1"
    assert r"_$\x$" in (tmp_path / "data-profile.svg").read_text()


def test_a_plotted_profile_steps_where_the_profile_does(worked_case):
    [axes] = plots.performance_profile([Comparison(worked_case, 0.1)]).axes
    for line, (before, after) in zip(axes.lines, [(1, 2), (2, 3)], strict=True):
        x, y = line.get_data()
        assert 3 * y == pytest.approx(np.where(x < 2, before, after))
        assert 2 in x


def test_many_solvers_keep_distinct_styles(make_run):
    [axes] = plots.data_profile([Comparison([make_run(f"s{k}", "p", [0]) for k in range(46)])]).axes
    assert len({(line.get_color(), line.get_marker()) for line in axes.lines}) == 46


def test_the_list_names_solvers_and_problems(capsys):
    assert main(["bench", "--list"]) == 0
    assert {"auto", "nomad-quad", "welded-beam", "hs117"} <= set(capsys.readouterr().out.split())
