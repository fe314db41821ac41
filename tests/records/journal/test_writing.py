import csv
import io
import re
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Evaluation
from madssearch.records.journal.replay import Journal
from madssearch.records.journal.stored import read_journal

NEW = Evaluation(np.array([1.234, -7.0]), Outputs(12.345, np.array([0.5]), 1.0, note="é字; a, b"), "poll")


def saved(text, opened_with=",", separator=",", cell=str, row=list, **style):
    """As a spreadsheet saves it: every line split into cells, and padded to one width."""
    rows = list(csv.reader(text.splitlines(), delimiter=opened_with))
    width, out = max(map(len, rows)), io.StringIO()
    rows = [cells if cells[0].startswith("#") else row(cells) for cells in rows]
    padded = ([*map(cell, cells), *[""] * (width - len(cells))] for cells in rows)
    csv.writer(out, delimiter=separator, **style).writerows(padded)
    return out.getvalue()


def german(cell):
    words = {"True": "WAHR", "False": "FALSCH"}
    return cell.replace(".", ",") if re.fullmatch(r"[-\d.e]+", cell) else words.get(cell, cell)


WAYS = {
    "as it was": str.encode,
    "semicolons": lambda text: saved(text, separator=";", cell=german).encode("cp1252"),
    "unicode text": lambda text: saved(text, separator="\t").encode("utf-16"),
    "all quoted": lambda text: saved(text, quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "in one column": lambda text: saved(text, ";", ";").encode(),
    "reversed": lambda text: saved(text, row=lambda cells: cells[::-1]).encode(),
    "remarks": lambda text: saved(text, row=lambda cells: [*cells, "Remark"]).rstrip().encode(),
    "title": lambda text: ("Study 7,,\n\n" + saved(text).rstrip()).encode(),
}


def said(evaluations):
    return repr(
        [(e.x.tolist(), e.outputs.f, e.outputs.c.tolist(), e.source, e.outputs.note) for e in evaluations]
    )


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("save", WAYS.values(), ids=WAYS)
def test_a_journal_that_a_spreadsheet_saved_is_read_whole_and_only_added_to(tmp_path, problem, save, version):
    source, path = Path(__file__).parent / "data" / "journal-v1.csv", tmp_path / "run.csv"
    stored = read_journal(source)
    if version == 2:
        stored.insert(2, Evaluation(np.ones(2), Outputs(note='exit 1; its output: "a, b"'), "poll"))
        with closing(Journal(source := tmp_path / "original.csv", problem)) as journal:
            for evaluation in stored:
                journal.record(evaluation)
    path.write_bytes(data := save(source.read_text(encoding="utf-8")))
    with closing(Journal(path, problem)) as journal:
        journal.record(NEW)
    whole = path.read_bytes()
    assert whole.startswith(data)
    assert said(read_journal(path)) == said([*stored, NEW])
    for size in range(len(whole) - 4, len(data) + 4, -7):
        path.write_bytes(whole[:size])
        kept = Journal(path, problem).close()
        assert said(kept[:5]) == said(stored[:5]) and path.read_bytes().startswith(data)
        assert said(read_journal(path)) in (said(stored), said([*stored, NEW]))


def test_a_damaged_last_row_is_not_taken_for_a_cut_one(tmp_path, problem):
    text = saved((Path(__file__).parent / "data" / "journal-v1.csv").read_text(encoding="utf-8")).rstrip()
    (path := tmp_path / "run.csv").write_bytes(data := text.replace("12.345", "12. Mai").encode())
    with pytest.raises(ValueError, match="line 11: x2"):
        Journal(path, problem)
    assert path.read_bytes() == data
