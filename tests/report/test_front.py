import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import madssearch
from madssearch.cli.main import main
from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Evaluation
from madssearch.records.history import History, append
from madssearch.report.outcome import records
from madssearch.report.plots import draw_front
from madssearch.report.subject import of_result
from madssearch.report.text import as_text


def plank(width, wood):
    return {
        "mass": width**2 + (wood == "wet"),
        "<i>load": 3 * width,
        "cost": abs(width - 2),
        "sag": 9 - width,
    }


def evaluated(widths, minimize="mass", limit="mass <= 50", **options):
    """A result of these designs and no others."""
    start = [{"width": width, "wood": "dry"} for width in widths] + [{"width": 3, "wood": "wet"}]
    variables = {"width": (0, 9), "wood": ["dry", "wet"]}
    aim = {"minimize": minimize, "maximize": "<i>load", "subject_to": limit}
    return madssearch.solve(plank, variables, **aim, start=start, max_evals=len(start), **options)


def test_a_result_and_its_journal_list_the_same_front_and_claim_no_optimum(tmp_path, capsys):
    text = as_text(of_result(evaluated([7, 3, 8, 4, 1], journal=tmp_path / "run.csv")))
    table = text.partition("\nFront\n")[2].partition("\n\n")[0]
    assert [" ".join(line.split()) for line in table.splitlines()] == [
        "eval mass <i>load width wood",
        "least mass 5 1 3 1 dry",
        "2 9 9 3 dry",
        "knee 4 16 12 4 dry",
        "most <i>load 1 49 21 7 dry",
    ]
    sketch = re.findall(r"\|(.*)", text)
    assert (sketch[0].index("o"), sketch[5].index("K"), sketch[-1]) == (59, round(59 * 15 / 48), "o")
    assert main(["report", str(tmp_path / "run.csv")]) == 0
    printed, page = capsys.readouterr().out, (tmp_path / "run.html").read_text(encoding="utf-8")
    assert text in printed and "Minimise mass, maximise &lt;i&gt;load" in page and page.count("<img") == 3
    assert not re.search(
        "(?i)price|converged|left to gain|best feasible|optimum|saves",
        printed + re.sub(r'src="[^"]*"', "", page),
    )


@pytest.mark.parametrize(
    ("minimize", "panels"), [(["mass"], 1), (["mass", "cost"], 3), (["mass", "cost", "sag"], 6)]
)
def test_each_pair_of_objectives_is_plotted_in_the_users_signs(minimize, panels):
    result = evaluated([7, 3, 8, 4, 1], minimize)
    figure = draw_front(of_result(result))
    assert len(figure.axes) == panels
    for axes in figure.axes:
        names = [label.split()[0] for label in (axes.get_xlabel(), axes.get_ylabel())]
        drawn = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
        assert drawn["on the front"] == [[point["outputs"][name] for name in names] for point in result.front]
        assert drawn["the knee"] == [[result.outputs[name] for name in names]]
        assert drawn["beaten"] == [[plank(3, "wet")[name] for name in names]]
    assert axes.get_ylabel() == "<i>load (more is better)"


def test_a_long_front_is_sampled_from_end_to_end():
    text = as_text(of_result(evaluated(np.linspace(0, 7, 71))))
    assert re.search(r"(?s)\n  least mass .*\n  knee .*\n  most <i>load [^\n]*\n  and 4\d more between", text)


@pytest.mark.parametrize(
    ("limit", "words"), [("mass <= -1", "there is no front"), ("mass <= 1", "One feasible")]
)
def test_less_than_a_front_is_not_called_one(limit, words):
    text = as_text(of_result(evaluated([1, 2], limit=limit)))
    assert words in text and "knee" not in text


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 2, st.integers(-1, 2)), max_size=12))
def test_an_improvement_is_neither_beaten_nor_equalled_by_an_earlier_point(points):
    history = History(1)
    for f1, f2, c in points:
        append(history, Evaluation(np.zeros(1), Outputs(f1, np.array([c], float), others=(f2,)), ""))
    new = [
        row
        for row, (f1, f2, c) in enumerate(points)
        if c <= 0 and not any(d <= 0 and g1 <= f1 and g2 <= f2 for g1, g2, d in points[:row])
    ]
    assert [row for row in records(history) if points[row][2] <= 0] == new


def test_objectives_with_a_large_offset_are_told_apart():
    def tuned(gap):
        return {"pitch": 2.4e9 + gap, "length": 1000 + (4 - gap) ** 2 / 1e4}

    start = [{"gap": gap} for gap in (0, 2, 4)]
    result = madssearch.solve(tuned, {"gap": (0, 4)}, minimize=["pitch", "length"], start=start, max_evals=3)
    text = " ".join(as_text(of_result(result)).split())
    assert "Its knee has pitch = 2400000002, length = 1000.0004," in text
    assert "1 2400000000 1000.0016 0 knee 2 2400000002 1000.0004 2 least length 3 2400000004 1000 4" in text
    assert "length ...+0.0016 |o" in text and "2.4e+09 ...+4 pitch" in text
