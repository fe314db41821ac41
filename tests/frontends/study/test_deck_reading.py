import pytest

from madssearch.cli.main import main
from madssearch.frontends.study.study import read_study

STUDY = """
minimize = "{minimize}"
subject_to = ["usage <= 1"]
max_evals = 15
journal = "run.csv"

[define]
usage = "max(abs(stress)) / {strength}"
area = "{area}"

[variables]
side = {{ lower = 1, upper = 9, start = 8 }}
steel = "S235"

[simulation]
command = "awk -v a={{{{ {place} }}}} -v twice={{{{ 2 * side }}}} -v s={{{{ steel }}}} -f sim.awk"
"""
PROGRAM = r"""BEGIN { printf "{\"stress\": [%.15g, %.15g]}\n", 100 / a, -400 / a
print "mass = " a; print "girth = " twice; print "net-mass = " a + 1 }"""


@pytest.fixture
def study(folder):
    def write(minimize="2 * mass", strength=25, area="side ** 2", place="area"):
        (folder / "sim.awk").write_text(PROGRAM)
        text = STUDY.format(minimize=minimize, strength=strength, area=area, place=place)
        (folder / "s.toml").write_text(text)
        return folder / "s.toml"

    return write


def test_formulas_fill_the_command_and_only_those_tie_the_journal(study):
    first = read_study(study()).solve()
    assert first.fun == pytest.approx(32, rel=1e-3) and first.outputs["girth"] == pytest.approx(8, rel=1e-3)
    second = read_study(study(strength=10), max_evals=first.nfev).solve()
    assert sorted(second.table().side) == sorted(first.table().side) and second.outputs["area"] >= 40
    with pytest.raises(ValueError, match="the definition of area has changed"):
        read_study(study(area="side ** 3")).solve()


def test_a_printed_name_that_reads_as_a_formula_stays_that_name(study, capsys):
    assert main(["run", str(study(minimize="net-mass")), "--check"]) == 0
    shown = capsys.readouterr().out
    assert "net-mass = 65" in shown and "usage = 0.25  (a formula)" in shown and "not found" not in shown


def test_a_place_outside_its_domain_fails_the_evaluation_without_a_run(study):
    result = read_study(study(area="sqrt(5 - side)"), max_evals=1).solve()
    assert result.table().note[0] == "the formula area = sqrt(5 - side) is outside its domain at side = 8"
    assert "mass" not in result.table()


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ({"place": "usage"}, "usage may depend only on variables"),
        ({"place": "2 * steel"}, "steel is a label"),
        ({"place": "aera"}, "did you mean 'area'"),
        ({"place": "area:d"}, "cannot write area"),
        ({"area": "2 * area"}, "area depends on itself"),
    ],
)
def test_a_bad_formula_is_refused_when_the_study_is_read(study, stated, cause):
    with pytest.raises(ValueError, match=cause):
        read_study(study(**stated))
