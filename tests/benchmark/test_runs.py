import json
from pathlib import Path

import numpy as np
import pytest

from madssearch.benchmark import load
from madssearch.benchmark.runs import read_run, write_run

FIRST_SAMPLE, SAMPLE, FRONT_SAMPLE = (Path(__file__).parent / "data" / f"run-v{n}.json" for n in (1, 2, 3))


def test_the_sample_of_format_1_opens_whole(tmp_path):
    run = read_run(FIRST_SAMPLE)
    assert (run.solver, run.problem, run.n, run.f.size) == ("cobyla", "hs83-flaky", 5, 8)
    assert run.f[0] == pytest.approx(-32217.43104)
    assert np.isnan(run.f).any()
    write_run(run, tmp_path / "again.json")
    added = {"version": 2, "answer": "unknown", "answer_f": None, "answer_violation": None, "restarts": 0}
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(FIRST_SAMPLE.read_text()) | added


def test_the_sample_of_format_2_is_read_and_written_back_unchanged(tmp_path):
    run = read_run(SAMPLE)
    assert (run.answer, run.answer_f in run.f, run.restarts) == ("best seen", True, 2)
    write_run(run, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == SAMPLE.read_text()


def test_the_sample_of_format_3_has_a_row_of_objectives_for_each_evaluation(tmp_path):
    run = read_run(FRONT_SAMPLE)
    assert (run.f.shape, run.objectives, run.front.nadir) == ((8, 2), 2, (4, 4))
    assert np.isnan(run.f).any(axis=1).tolist() == np.isnan(run.violation).tolist() != [False] * 8
    write_run(run, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == FRONT_SAMPLE.read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_an_editor_on_windows_is_read(tmp_path, encoding):
    (tmp_path / "run.json").write_text(SAMPLE.read_text(), encoding=encoding, newline="\r\n")
    (tmp_path / "notes.json").write_text("[1, 2]")
    np.testing.assert_equal(load(tmp_path)[0].f, read_run(SAMPLE).f)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 4}, "version 4"),
        ({"version": 3, "objectives": 2}, "'f'"),
        ({"front": {"ideal": [0, 0]}}, "'front'"),
        ({"answer": "?"}, "answer"),
        ({"n": "5"}, "'n'"),
        ({"violation": [0]}, "'violation'"),
        ({"status": "?"}, "status"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_named(tmp_path, changes, message):
    (tmp_path / "run.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | changes))
    with pytest.raises(ValueError, match=f"run.json.*{message}"):
        load(tmp_path)
