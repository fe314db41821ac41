import pytest

TWO_PLACES = """print "mass = " x; print "stress = 0"
    print "stress = " 100 / x > "res.txt"; print "cost = 1" > "res.txt" """


@pytest.mark.parametrize(
    ("before", "after", "is_refused"),
    [
        ("", "stress.file = 'res.txt'", True),
        ("", "stress = 'mass = (.*)'", True),
        ("stress.file = 'res.txt'", "", True),
        ("", "stress = {}", False),
        ("", "cost.file = 'res.txt'", False),
    ],
)
def test_an_entry_that_comes_or_goes_is_noticed_if_its_output_is_stored(
    awk_study, run, before, after, is_refused
):
    top = 'minimize = "mass"\nmax_evals = 1\njournal = "j.csv"'
    assert run(awk_study(TWO_PLACES, top, more=f"[outputs]\n{before}")).code == 0
    result = run(awk_study(TWO_PLACES, top, more=f"[outputs]\n{after}"))
    assert (result.code, "the output stress has changed" in result.err) == (2 * is_refused, is_refused)


def test_a_journal_in_another_unit_is_refused_and_converted_as_initial(stress_study, run, folder):
    run(stress_study(start=2), "--max-evals", 1, "--journal", folder / "j.csv")
    path = stress_study(start=2, more='[units]\nstress = "MPa"')
    assert "holds stress in GPa, not MPa" in run(path, "--journal", folder / "j.csv").err
    result = run(path, "--max-evals", 1, "--initial", folder / "j.csv")
    assert result.steps["initial"]["evaluations"] == 1
    assert result.outputs["stress"] == pytest.approx(1e4 / result.design["x"]) and not result.success


def test_a_script_outside_the_folder_is_noticed(awk_study, run, folder, tmp_path):
    (library := tmp_path / "library.awk").write_text("")
    path = awk_study('print "mass = 1"', 'minimize = "mass"\nmax_evals = 1\njournal = "j.csv"')
    path.write_text(path.read_text().replace('"-f"', f'"-f", "{library}", "-f"'))
    assert run(path).code == 0
    library.write_text('END { print "mass = 2" }')
    assert "the script library.awk has changed" in run(path).err
