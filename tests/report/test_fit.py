import numpy as np
import pytest

from madssearch import Fit, least_squares, solve
from madssearch.analysis.journalled import read_answer
from madssearch.records.journal.reading import read_contents
from madssearch.records.journal.stored import as_stated
from madssearch.report.fit_plot import draw_fit
from madssearch.report.page import as_page
from madssearch.report.subject import Subject, of_result
from madssearch.report.text import as_text

TIME = np.linspace(0, 5, 20)
LEVEL = 2 * TIME + 0.3 * np.sin(2 * TIME) - 1


def line(slope, offset, idle):
    return {"time": np.linspace(0, 5, 7), "level": slope * np.linspace(0, 5, 7) + offset}


@pytest.fixture(scope="module")
def result_and_subject(tmp_path_factory):
    """The subject is read from the journal."""
    path, fit = tmp_path_factory.mktemp("fit") / "run.csv", Fit({"time": TIME, "level": LEVEL}, "time", 0.2)
    variables = {"slope": (0, 9), "offset": (0, 1), "idle": (1, 2)}
    result = solve(line, variables, fit=fit, start={"slope": 3}, journal=path, max_evals=45)
    contents = read_contents(path)
    return result, Subject(read_answer(contents, as_stated(contents)))


def test_the_journal_holds_what_the_fit_tells(result_and_subject):
    result, subject = result_and_subject
    stored = subject.solution.fit
    np.testing.assert_equal([stored.jacobian, stored.covariance], [result.jac, result.covariance])
    assert result.message.endswith(" ".join(stored.remarks)) and len(stored.remarks) >= 3


def test_the_text_and_the_page_name_each_doubt(result_and_subject):
    _, subject = result_and_subject
    for shown in (as_text(subject), as_page(subject, "run")):
        for words in (
            "cannot determine idle",
            "not determined",
            "on its lower bound",
            "level have a pattern",
        ):
            assert words in " ".join(shown.split())
        assert "residuals[" not in shown


def test_the_plot_has_the_data_both_curves_and_the_residuals(result_and_subject):
    result, subject = result_and_subject
    upper, lower = draw_fit(subject).axes
    curves = {each.get_label(): each.get_xydata().T for each in upper.lines}
    for name, (slope, offset, _) in {"first": (3, 0.5, 0), "fitted": result.x}.items():
        assert curves[name][1] == pytest.approx(slope * curves[name][0] + offset)
    assert upper.lines[0].get_ydata() == pytest.approx(LEVEL)
    assert lower.lines[-1].get_ydata() == pytest.approx((result.x[0] * TIME + result.x[1] - LEVEL) / 0.2)


def test_plain_residuals_are_drawn_by_their_entries():
    result = least_squares(lambda x: x * TIME - LEVEL, [1.0], max_evals=8)
    (axes,) = draw_fit(of_result(result)).axes
    assert axes.lines[-1].get_ydata() == pytest.approx(result.fun)
    assert "Fit by least squares" in as_page(of_result(result), "run")
