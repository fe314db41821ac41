import re
import subprocess
import sys
from pathlib import Path

import pytest

from madssearch.frontends.nomad import table

THREE = "DIMENSION 3\n"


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


def test_the_table_has_every_parameter_of_the_installed_nomad_once():
    code = "import PyNomad; PyNomad.help('all')"
    manual = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    theirs = set(re.findall(r"^(\w+) \{", manual, re.MULTILINE))
    groups = [table.HONOURED, table.PASSED, table.DISPLAY_ONLY, table.REPLACED, table.REFUSED]
    ours = [name for group in (*groups, table.RENAMED, table.REWORDED, table.RETIRED) for name in group]
    assert len(theirs) > 150 and theirs <= set(ours)
    assert len(ours) == len(set(ours))
    assert {*table.RENAMED.values(), *table.RETIRED.values()} <= table.CURRENT


def test_the_manual_lists_every_parameter_that_is_accepted():
    manual = (Path(__file__).parents[3] / "docs" / "nomad.md").read_text(encoding="utf-8")
    assert not (table.HONOURED | table.PASSED | table.DISPLAY_ONLY) - set(
        re.findall(r"[A-Z][A-Z_0-9]+", manual)
    )


@pytest.mark.parametrize(
    ("lines", "named"),
    [
        (
            "PSD_MADS_OPTIMIZATION yes\nPSD_MADS_NB_SUBPROBLEM 4",
            "PSD_MADS_OPTIMIZATION, PSD_MADS_NB_SUBPROBLEM",
        ),
        ("VNS_SEARCH 0.75\nQP_SEARCH no", "VNS_MADS_SEARCH"),
        ("NM_OPTIMIZATION true", "NM_OPTIMIZATION"),
        ("CS_OPTIMIZATION yes\nDIRECTION_TYPE CS", "CS_OPTIMIZATION, DIRECTION_TYPE"),
    ],
)
def test_another_algorithm_for_the_same_problem_is_replaced_with_one_warning(param, run, lines, named):
    path = param()
    plain = run(path, search="quadratic")
    path.write_text(path.read_text() + lines)
    replaced = run(path, search="quadratic")
    assert (replaced.code, replaced.x) == (0, plain.x)
    assert replaced.err.count("warning") == 1
    assert f"warning: {named}: " in replaced.err and "MADS with the search quadratic" in replaced.err
