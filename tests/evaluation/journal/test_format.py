import csv
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from madssearch.core.exchange import Evaluation
from madssearch.core.outputs import Outputs
from madssearch.evaluation.journal.format import is_journal, read_journal
from madssearch.evaluation.journal.replay import Journal

SAMPLE = Path(__file__).parent / "data" / "journal-v1.csv"
TEXT = SAMPLE.read_text(encoding="utf-8")
texts = st.text("aZ19é字😀 \t\r\n\0\x85\u2028\\nxu'\",;#=-")
numbers = st.floats(-1e19, 1e19)


def write(path, problem, evaluations):
    journal = Journal(path, problem)
    for evaluation in evaluations:
        journal.record(evaluation)
    journal.close()


def fields(evaluations):
    return [
        repr((e.x.tolist(), e.outputs.f, e.outputs.c.tolist(), e.source, e.outputs.counted, e.outputs.note))
        for e in evaluations
    ]


def test_the_sample_of_version_1_is_read():
    failed, _, _, fourth, _ = read_journal(SAMPLE)
    assert failed.outputs.failed and failed.outputs.note == "the mesh is folded"
    assert (fourth.x.tolist(), fourth.outputs.f, fourth.outputs.c) == ([1.5, 0.1], 0.1 + 0.2, [-1e-9])
    assert (fourth.source, fourth.outputs.seconds, fourth.outputs.counted) == ("quadratic", 59.5, False)
    assert fourth.outputs.note == 'résultat "approché", #2'


def test_what_is_written_today_is_the_sample(tmp_path, problem):
    write(tmp_path / "run.csv", problem, read_journal(SAMPLE)[:4])
    assert (tmp_path / "run.csv").read_text(encoding="utf-8").splitlines() == TEXT.splitlines()[:-1]


def test_pandas_reads_one_row_per_evaluation():
    table = pd.read_csv(SAMPLE, comment="#")
    assert table.failed.tolist() == [True, False, False, False, False]
    assert table.f.tolist()[1:] == [4.25, 6.125, 0.1 + 0.2, 0.125]
    assert table.note[3] == 'résultat "approché", #2'


@given(st.lists(numbers, min_size=3, max_size=6), texts, texts, st.booleans())
def test_numbers_and_text_come_back_exactly(make_problem, values, note, source, counted):
    outputs = Outputs(values[2], np.array(values[3:]), 0.5, counted, note)
    evaluations = [Evaluation(np.array(values[:2]), outputs, source)]
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "run.csv"), make_problem(), evaluations)
        assert fields(read_journal(path)) == fields(evaluations)
        assert len(pd.read_csv(path, comment="#")) == 1


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2", "@SUM(A1)", "\t=1", "'x", " =1 ", "1e5", "\udc80\\n"])
def test_text_stays_text_in_a_spreadsheet(tmp_path, problem, text):
    write(path := tmp_path / "run.csv", problem, [Evaluation(np.zeros(2), Outputs(1.0, note=text), text)])
    row = next(csv.DictReader(path.read_text().splitlines()[4:]))
    assert row["note"][0] == row["source"][0] == "'"
    assert read_journal(path)[0].outputs.note == text


def test_a_huge_note_is_shortened_so_that_the_file_stays_readable(tmp_path, problem):
    write(
        path := tmp_path / "run.csv", problem, [Evaluation(np.zeros(2), Outputs(note="\0" * 10**6), "poll")]
    )
    assert 10_000 < len(read_journal(path)[0].outputs.note) < 10**6


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\n\n").encode(),
        TEXT.replace("\n", ",,\n").encode(),
        TEXT.replace("True", "TRUE").encode(),
        TEXT.replace('"poll"', "poll").removesuffix('""\n').encode(),
        (TEXT + "# the licence server was down here\n").encode(),
    ],
    ids=["mark", "utf-16", "crlf", "blank lines", "padded", "capitals", "no last newline", "comment"],
)
def test_a_file_saved_by_an_editor_reads_the_same(tmp_path, data):
    (path := tmp_path / "run.csv").write_bytes(data)
    assert is_journal(path)
    assert fields(read_journal(path)) == fields(read_journal(SAMPLE))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version 1", "version 2", "line 1: the format has version 2"),
        ("6.125,", "6,125,", "line 9: expected 10 values, but found 11"),
        ("6.125,", "six,", "line 9: .*'six'"),
        ("x1,x2,f", "x2,x1,f", "line 6: expected the columns"),
        ("# upper: 100.0 100.0\n", "", "lacks its '# upper:' line"),
        ("# madssearch", "# other", "is not a madssearch journal"),
    ],
)
def test_damage_is_named_with_its_line(tmp_path, old, new, message):
    (path := tmp_path / "run.csv").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        read_journal(path)
