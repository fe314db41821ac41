from madssearch.benchmark import Comparison, write_report
from madssearch.benchmark.report import text_report
from tables import read_csv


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
