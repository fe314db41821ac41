import pytest


@pytest.mark.parametrize(("start", "unit", "stress"), [(2, "GPa", 0.25), (8, "GPa", 0.25), (12, "MPa", 250)])
def test_a_limit_is_in_the_unit_that_puts_it_near_the_values(
    stress_study, run, folder, calls, start, unit, stress
):
    path, flags = stress_study(start=start), ("--max-evals", 25, "--journal", folder / "j.csv")
    for _ in range(2):
        result = run(path, *flags, search="auto")
        assert result.code == 0 and result.design["x"] == pytest.approx(40, rel=1e-2)
        assert result.outputs["stress"] == pytest.approx(stress, rel=1e-2) and len(calls()) == result.nfev
        assert unit == "MPa" or "given in GPa, and its limits are taken to be in MPa" in result.err


def test_a_limit_stays_in_the_first_unit_if_that_is_as_near(awk_study, run):
    program = 'if (x == 50) print "power = 1.5 mW"; else print "power = 900 uW"'
    result = run(awk_study(program, 'minimize = "x"\nsubject_to = ["power <= 1"]'), "--max-evals", 4)
    assert result.code == 0 and result.outputs == {"power": 0.9} and "taken to be in mW" in result.err


def test_stored_values_without_a_unit_are_named_when_it_changes(awk_study, run, folder):
    path = awk_study('print "power = 5", (x > 50 ? "mW" : x < 50 ? "uW" : "")', 'minimize = "power"')
    run(path, "--max-evals", 1, "--journal", folder / "j.csv")
    assert (
        "stored values of power have no unit"
        in run(path, "--max-evals", 6, "--journal", folder / "j.csv").err
    )
