import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from madssearch.frontends.nomad import table
from madssearch.frontends.nomad.file_run import read_command
from madssearch.frontends.nomad.lines import Parameters
from madssearch.frontends.nomad.vectors import read_vector

INF = np.inf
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
    ("lines", "lower"),
    [
        ("(-1 2 3)", [-1, 2, 3]),
        ("* 0", [0, 0, 0]),
        ("( -10 - 5 )", [-10, -INF, 5]),
        ("[ -inf 1e0 - ]", [-INF, 1, -INF]),
        ("0-1 -5\nLOWER_BOUND 2 4", [-5, -5, 4]),
        ("* 1\nLOWER_BOUND 1 2", [1, 2, 1]),
    ],
)
def test_vectors_are_read_as_nomad_reads_them(job, lines, lower):
    assert job(f"{THREE}X0 * 9\nLOWER_BOUND {lines}").problem.lower.tolist() == lower


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=6),
    st.sampled_from(["", " "]),
)
def test_any_vector_is_read_exactly(values, gap):
    parameters = Parameters.from_list([f"X0 ({gap}{' '.join(map(repr, values))}{gap})"])
    assert read_vector(parameters.all("X0"), np.zeros(len(values))).tolist() == values


@pytest.mark.parametrize(
    ("lines", "starts"),
    [
        ("X0 * 0.0\nX0 0 5.0\nX0 1 * 1.0\nX0 1 0 -5.0", [[5, 0, 0], [-5, 1, 1]]),
        ("X0 0 (0 0 0)\nX0 1 (0 1 2)", [[0, 0, 0], [0, 1, 2]]),
        ("X0 (1 2 3)\nX0 (4 5 6)", [[1, 2, 3], [4, 5, 6]]),
        ("X0 0-1 7\nFIXED_VARIABLE 2 8", [[7, 7, 8]]),
        ("X0 column.txt", [[1, 2, 3]]),
        ("X0 '2 points.txt'", [[1, 2, 3], [4, 5, 6]]),
    ],
)
def test_starts_come_inline_or_in_files(job, folder, lines, starts):
    (folder / "column.txt").write_text("1\n2\n3")
    (folder / "2 points.txt").write_text("1 2 3\r\n\r\n4 5 6\r\n", encoding="utf-16")
    assert job(THREE + lines).problem.starts.tolist() == starts


def test_types_grids_and_fixed_variables_shape_the_problem(job):
    read = job(
        "DIMENSION 5\nX0 ( 1 1 0.5 4 5 )\nBB_INPUT_TYPE ( I B R R R )\nGRANULARITY 2 0.25\n"
        "FIXED_VARIABLE 3-4\nMAX_BB_EVAL 1e3\nBB_OUTPUT_TYPE PB EB OBJ"
    )
    assert read.problem.granularity.tolist() == [1, 1, 0.25, 0, 0]
    assert read.problem.lower.tolist() == [-INF, 0, -INF, 4, 5]
    assert read.problem.upper.tolist() == [INF, 1, INF, 4, 5]
    assert (read.settings.max_evals, read.problem.unrelaxable) == (1000, (1,))


@pytest.mark.parametrize(
    ("line", "scale"),
    [("INITIAL_FRAME_SIZE 3", 3), ("INITIAL_POLL_SIZE * r0.25", 5), ("INITIAL_MESH_SIZE * 2", 2 * 3**0.5)],
)
def test_the_first_frame_can_be_set(job, line, scale):
    problem = job(f"{THREE}X0 * 1\nLOWER_BOUND * 0\nUPPER_BOUND * 20\n{line}").problem
    np.testing.assert_allclose(problem.scale, scale)


def test_the_first_hypercube_has_a_point_in_every_slice(job):
    starts = job(f"{THREE}X0 * 1\nLOWER_BOUND * 0\nUPPER_BOUND * 8\nLH_SEARCH 8 0").problem.starts
    assert starts[0].tolist() == [1, 1, 1]
    assert np.sort(np.floor(starts[1:]), axis=0).T.tolist() == [list(range(8))] * 3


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
        ("BB_OUTPUT_TYPE OBJ OBJ", "several objectives"),
        ("BB_OUTPUT_TYPE OBJ-R", "DiscoMADS"),
        ("BB_INPUT_TYPE ( R C R )", "categorical"),
        ("PSD_MADS_OPTIMIZATION yes", "PSD_MADS_OPTIMIZATION is not supported"),
        ("VNS_SEARCH 0.75", "VNS_MADS_SEARCH is not supported"),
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


def test_older_names_give_their_equivalent_or_name_a_successor(job):
    with pytest.warns(UserWarning, match="line 5: OPPORTUNISTIC_LH .* EVAL_OPPORTUNISTIC"):
        read = job(f"{THREE}X0 * 1\nmodel_search quadratic\nMODEL_EVAL_SORT no\nOPPORTUNISTIC_LH no")
    assert read.settings.nomad_lines == ["QUAD_MODEL_SEARCH yes"]
    assert read.settings.order.__name__ == "along_last_success"


def test_a_refused_feature_may_be_switched_off_and_unknown_names_allowed(job):
    with pytest.warns(UserWarning, match="COLOUR is ignored"):
        job(
            f"{THREE}X0 * 1\nPSD_MADS_OPTIMIZATION false\nH_MIN 0.0\nCOLOUR red\nREJECT_UNKNOWN_PARAMETERS no"
        )


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("bb.sh", ["@bb.sh"]),
        ("'$python3 bb.sh '", ["python3", "@bb.sh"]),
        ('"$mpirun $-np $4 bb.sh"', ["mpirun", "-np", "4", "@bb.sh"]),
        ('"$../bin/solar $1"', ["../bin/solar", "1"]),
        ('"my bb.sh"', ["@my bb.sh"]),
        ('"$nice my bb.sh -v"', ["nice", "@my bb.sh", "-v"]),
        ("\"$sh 'my bb.sh'\" # comment", ["sh", "@my bb.sh"]),
        ("$sh bb.sh", ["sh", "@bb.sh"]),
    ],
)
def test_commands_follow_the_dollar_and_quoting_rules(folder, script, value, words):
    script(), script(name="my bb.sh")
    parameters = Parameters([("here", f"BB_EXE {value}")], folder)
    assert read_command(parameters.one("BB_EXE"), parameters) == [w.replace("@", f"{folder}/") for w in words]


def test_the_table_has_every_parameter_of_the_installed_nomad_once():
    code = "import PyNomad; PyNomad.help('all')"
    manual = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    theirs = set(re.findall(r"^(\w+) \{", manual, re.MULTILINE))
    groups = [table.HONOURED, table.PASSED, table.DISPLAY_ONLY, table.REFUSED]
    ours = [name for group in (*groups, table.RENAMED, table.REWORDED, table.RETIRED) for name in group]
    assert len(theirs) > 150 and theirs <= set(ours)
    assert len(ours) == len(set(ours))
    assert {*table.RENAMED.values(), *table.RETIRED.values()} <= table.CURRENT


def test_the_manual_lists_every_parameter_that_is_accepted():
    manual = (Path(__file__).parents[2] / "docs" / "nomad.md").read_text(encoding="utf-8")
    assert not (table.HONOURED | table.PASSED | table.DISPLAY_ONLY) - set(
        re.findall(r"[A-Z][A-Z_0-9]+", manual)
    )
