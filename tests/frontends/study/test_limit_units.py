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


def test_outputs_that_a_limit_compares_come_to_one_unit(awk_study, run, folder, calls):
    program = """s = 1e4 / x; print "strength = 250 MPa"
        if (s < 1000) printf "stress = %.12g MPa\\n", s; else printf "stress = %.12g GPa\\n", s / 1000"""
    path = awk_study(program, 'minimize = "x"\nsubject_to = ["stress <= strength"]', start=8)
    for _ in range(2):
        result = run(path, "--max-evals", 25, "--journal", folder / "j.csv", search="auto")
        assert result.design["x"] == pytest.approx(40, rel=1e-2) and len(calls()) == result.nfev


@pytest.mark.parametrize("more", ["", '[units]\nsag = "mm"\nspan = "m"'])
def test_a_limit_across_steady_units_is_taken_as_written(awk_study, run, more):
    top = 'minimize = "x"\nsubject_to = ["sag <= 4 * span"]'
    result = run(awk_study('print "sag = 9 mm\\nspan = 2 m"', top, more=more), "--max-evals", 2)
    assert result.code == 1 and ("takes sag in mm and span in m" in result.err) == (not more)


@pytest.mark.parametrize(
    "top",
    ['minimize = "x"\nsubject_to = ["sag / span <= 4"]', 'minimize = "r"\n[define]\nr = "sag / span"'],
)
def test_mixed_units_inside_a_formula_are_named(awk_study, run, top):
    for unit in ("m", "mm"):
        result = run(awk_study(f'print "sag = 9 mm\\nspan = 2 {unit}"', top), "--max-evals", 1)
        assert ("takes sag in mm and span in m." in result.err) == (unit == "m")


@pytest.mark.parametrize(("stored", "unit", "best"), [(950, "uW", 0.95), (0.95, "mW", 0.95), (1.1, "W", 1.2)])
def test_stored_values_without_a_unit_are_tested(awk_study, run, folder, calls, stored, unit, best):
    program = f'if (x == 50) print "power = {stored} {unit}"; else print "power = 1.2 mW"'
    path, journal = awk_study(program, 'minimize = "power"'), folder / "j.csv"
    run(path, "--max-evals", 1, "--journal", journal)
    journal.write_text(journal.read_text().replace(f"units: power in {unit}", ""))
    for _ in range(2):
        result = run(path, "--max-evals", 6, "--journal", journal)
        assert result.outputs == {"power": best} and len(calls()) == result.nfev == 6
        assert "stored values of power have no unit" in result.err
