import pytest

from madssearch.evaluation.programs.scraping import find_by_default
from madssearch.frontends.study.output_units import OutputUnits
from madssearch.records.journal.stored import read_journal


def convert(units, text):
    found, _, warnings = units.convert(find_by_default(text, ["p"]), ["p"])
    return [entry.cause or entry.value for entry in found.values()], warnings


def test_workers_agree_on_the_first_unit(tmp_path):
    one, other = OutputUnits(shared=tmp_path), OutputUnits(shared=tmp_path)
    assert convert(one, "p = 400 uW") == ([400], [])
    assert convert(other, "p = 1.003 mW") == ([1003], [])


def test_the_entries_of_an_array_share_a_unit():
    assert convert(OutputUnits(), "p[0] = 400 uW\np[1] = 2 mW") == ([400, 2000], [])


def test_a_change_that_cannot_be_converted_is_named():
    units = OutputUnits()
    convert(units, "p = 1 mW")
    assert convert(units, "p = 3 dBm") == (["dBm cannot be converted to mW"], [])
    assert "from 'mW' to 'horses'" in convert(units, "p = 3 horses")[1][0]
    assert "from 'mW' to no unit" in convert(units, "p = 3")[1][0]
    assert convert(units, "p = 0") == ([0], [])


def test_a_stated_unit_holds_from_the_first_value():
    units = OutputUnits({"p": "uW"})
    assert [convert(units, f"p = {text}") for text in ("2 mW", "7")] == [([2000], []), ([7], [])]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_resumed_run_keeps_the_unit_of_its_journal(awk_study, run, folder, workers):
    program = 'if (x == 50) print "power = 0.05 mW"; else printf "power = %.17g uW\\n", x'
    path, flags = awk_study(program, 'minimize = "power"'), ("--journal", folder / "j.csv")
    run(path, *flags, "--max-evals", 1)
    result = run(path, *flags, "--max-evals", 5, "--workers", workers)
    stored = read_journal(folder / "j.csv")
    assert len(stored) == 5 and [e.outputs.f for e in stored] == pytest.approx([e.x[0] / 1e3 for e in stored])
    assert "power is printed in mW and in uW" in result.err


def test_a_unit_with_spaces_is_converted(awk_study, run):
    path = awk_study('print "torque = 500 N mm"', 'minimize = "torque"', more='[units]\ntorque = "N m"')
    assert run(path, "--max-evals", 1).outputs == {"torque": 0.5}
