import re

import numpy as np
import pytest

from madssearch.frontends.nomad.lines import Parameters
from madssearch.frontends.nomad.vectors import read_vector

THREE = "DIMENSION 3\n"
CLEAN = "# café\nDIMENSION 2\nX0 ( 1 2 ) # l'été\nLOWER_BOUND * -4\nMAX_BB_EVAL 7\n"


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1")
        ),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", "\n\n")),
        *(CLEAN.replace(" ", gap).encode() for gap in ("\t", "\N{NO-BREAK SPACE}")),
        CLEAN.lower().encode(),
        CLEAN.rstrip().encode(),
        CLEAN.replace("-", "\N{MINUS SIGN}").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(folder, data):
    (folder / "p.txt").write_bytes(data)
    parameters = Parameters.from_file(folder / "p.txt")
    assert (parameters.count("DIMENSION"), parameters.count("MAX_BB_EVAL")) == (2, 7)
    assert read_vector(parameters.all("X0"), np.zeros(2)).tolist() == [1, 2]
    assert read_vector(parameters.all("LOWER_BOUND"), np.zeros(2)).tolist() == [-4, -4]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("LOWER_BOUND * 0,5", "decimal comma; write 0.5"),
        ("LOWER_BOUND ( 1, 2, 3 )", "separate numbers with spaces"),
        ("LOWER_BOUND ( 1 2 )", "2 values, but DIMENSION is 3"),
        ("LOWER_BOUND ( 1 2 3", "does not end"),
        ("LOWER_BOUND 1-3 0", "within 0-2"),
        ("LOWER_BOUND 2", "a value must follow"),
        ("MAX_BB_EVAL 2.5", "whole number"),
        ("MAX_BB_EVAL", "missing"),
        ("MAX_BB_EVAL = 5", "without ="),
        ("MAX_BB_EVALS 5", "did you mean 'MAX_BB_EVAL'"),
        ("MAX_TIME -3", "positive"),
        ("DIMENSION 4", "already set"),
        ("EVAL_OPPORTUNISTIC maybe", "yes or no"),
        ("BB_EXE 'bb.sh", "never closed"),
        ("BB_OUTPUT_TYPE OBJ OBJ OBJ OBJ OBJ", "at most 4 objectives"),
        ("BB_OUTPUT_TYPE OBJ-R", "DiscoMADS"),
        ("BB_INPUT_TYPE ( R D R )", "R, I, B or C"),
        ("DISCO_MADS_OPTIMIZATION yes", "DISCO_MADS_OPTIMIZATION is not supported"),
        ("ROBUST_MADS yes", "another problem"),
        ("USE_IBEX yes", "adds the constraints"),
        ("VNS_MADS_SEARCH maybe", "yes or no"),
        ("EVAL_QUEUE_SORT SURROGATE", "no surrogate"),
        ("X0 absent.txt", "cannot read"),
        ("X0 short.txt", "holds 4 values"),
        ("SOLUTION_FILE p.txt\nADD_SEED_TO_FILE_NAMES no", "already another file"),
        ("HISTORY_FILE short.txt/history.txt", "cannot be written"),
    ],
)
def test_an_error_names_file_line_and_cause(job, folder, line, cause):
    (folder / "short.txt").write_text("1 2 3 4")
    with pytest.raises(ValueError, match=rf"p\.txt, line 3: .*{re.escape(cause)}"):
        job(f"{THREE}X0 * 1\n{line}")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("X0 * 1", "DIMENSION is missing"),
        (THREE, "X0 is missing"),
        (THREE + "X0 0-1 2", "no value to variable 2"),
    ],
)
def test_a_missing_line_is_named(job, text, cause):
    with pytest.raises(ValueError, match=rf"p\.txt: .*{cause}"):
        job(text)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("MAX_BB_EVAL 12#comment", ["12"]),
        ("X0 ( 1 2 )#comment", ["(", "1", "2", ")"]),
        ("X0 x#1.txt # comment", ["x#1.txt"]),
        ("X0 x.txt#comment", ["x.txt"]),
        ("BB_EXE $sh x#1.txt", ["$sh", "x#1.txt"]),
        ("BB_EXE bb#comment", ["bb"]),
        ("CACHE_FILE run#1.txt #comment", ["run#1.txt"]),
        ("TMP_DIR job#a", ["job#a"]),
        ("HISTORY_FILE history.txt#2", ["history.txt#2"]),
        ("HISTORY_FILE history.txt#comment", ["history.txt"]),
        ("HISTORY_FILE history#two words", ["history"]),
        ("SOLUTION_FILE best# 'tis a comment", ["best"]),
        ("STATS_FILE run#1.txt BBE OBJ", ["run#1.txt", "BBE", "OBJ"]),
        ("STATS_FILE stats.txt BBE#comment", ["stats.txt", "BBE"]),
    ],
)
def test_a_hash_is_part_of_a_file_name_or_starts_a_comment(folder, line, words):
    (folder / "x#1.txt").touch()
    assert list(Parameters([("here", line)], folder).one(line.split()[0]).words) == words
