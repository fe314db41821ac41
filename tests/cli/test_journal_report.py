import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from madssearch import minimize, pareto
from madssearch.analysis.journalled import read_answer
from madssearch.cli.journal_report import report_journal
from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Evaluation
from madssearch.records.journal.reading import read_contents
from madssearch.records.journal.replay import Journal
from madssearch.records.journal.stored import read_journal
from madssearch.report.plots import draw_by_source
from madssearch.report.subject import Subject

SAMPLE = Path(__file__).parents[1] / "records" / "journal" / "data" / "journal-v1.csv"


def test_a_running_journal_is_summed_up_and_plotted(tmp_path, problem, capsys):
    shutil.copy(SAMPLE, path := tmp_path / "run $a_$.csv")
    running = Journal(path, problem)
    assert report_journal(path, None) == 0
    running.close()
    printed = capsys.readouterr().out
    assert "5 evaluations: 2 feasible, 2 infeasible, 1 failed" in printed
    assert "best feasible: f = 0.3 at evaluation 4\nx = [1.5, 0.1]" in printed
    assert ["poll", "3", "1", "0", "1"] in [line.split() for line in printed.splitlines()]
    assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_the_plot_shows_every_point_and_the_best_so_far():
    subject = Subject(read_answer(read_contents(SAMPLE), read_journal(SAMPLE)))
    objective, violation = draw_by_source(subject, "run").axes

    def points(axes):
        return sorted(point for dots in axes.collections for point in dots.get_offsets().tolist())

    failed, *valued = points(objective)
    assert valued == [[2, 4.25], [3, 6.125], [4, 0.1 + 0.2], [5, 0.125]]
    assert points(violation) == [[2, 0.5], [5, 2]] and failed[0] == 1
    np.testing.assert_allclose(objective.lines[-1].get_ydata(), [np.nan, np.nan, 6.125, 0.3, 0.3])


def test_a_run_with_nothing_or_only_failures_is_reported(tmp_path, problem, capsys):
    journal = Journal(path := tmp_path / "run.csv", problem)
    assert report_journal(path, None) == 0
    assert "no evaluations yet" in capsys.readouterr().out
    journal.record(Evaluation(np.zeros(2), Outputs(), "start"))
    journal.close()
    assert report_journal(path, tmp_path / "plots") == 0
    assert "1 failed" in capsys.readouterr().out and (tmp_path / "plots" / "run.png").exists()


def test_the_plot_never_overwrites_the_journal(tmp_path):
    shutil.copy(SAMPLE, path := tmp_path / "run.png")
    with pytest.raises(ValueError, match="would overwrite the journal"):
        report_journal(path, None)
    assert path.read_bytes() == SAMPLE.read_bytes()


def test_the_luckiest_draw_of_a_noisy_run_is_not_called_the_best(tmp_path, capsys):
    rng, path = np.random.default_rng(0), tmp_path / "run.csv"
    minimize(lambda x: x @ x + rng.normal(0, 0.1), [1.0], noisy=True, max_evals=60, journal=path)
    report_journal(path, None)
    assert "best feasible: f" not in capsys.readouterr().out


@pytest.mark.parametrize("count", [1, 5])
def test_a_run_that_was_refused_for_its_number_of_objectives_has_no_report(tmp_path, count):
    with pytest.raises(ValueError, match="a front"):
        pareto(lambda x: [1.0] * count, [0.0], journal=tmp_path / "run.csv")
    with pytest.raises(ValueError, match=f"the journal does not fit .* it has {count} objective"):
        report_journal(tmp_path / "run.csv", None)


@pytest.mark.filterwarnings("ignore:.*outside")
def test_points_off_a_new_plane_have_not_failed(tmp_path, capsys):
    options = {"x0": [1.0, 1.0], "journal": tmp_path / "run.csv"}
    minimize(lambda x: x @ x, max_evals=6, **options)
    minimize(lambda x: x @ x, constraints=LinearConstraint([[1, 2]], 3, 3), max_evals=10, **options)
    report_journal(tmp_path / "run.csv", None)
    assert "No evaluation failed" in capsys.readouterr().out
