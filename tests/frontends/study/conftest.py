import pytest


@pytest.fixture
def awk_study(folder):
    """Writes a study of x from 1 to 100, whose program is these lines of awk."""

    def write(program, top, *, start=50, more=""):
        (folder / "sim.awk").write_text(f'BEGIN {{ print x >> "{folder}/calls.txt"\n{program} }}')
        text = f"""{top}
            [variables]
            x = {{ lower = 1, upper = 100, start = {start} }}
            [simulation]
            command = ["awk", "-v", "x={{{{ x }}}}", "-f", "sim.awk"]
            {more}"""
        (folder / "s.toml").write_text(text)
        return folder / "s.toml"

    return write


@pytest.fixture
def stress_study(awk_study):
    """The least x with a stress of at most 250 MPa is 40. Below 10 the stress is printed in GPa."""
    program = """s = 1e4 / x
        if (s < 1000) printf "stress = %.12g MPa\\n", s; else printf "stress = %.12g GPa\\n", s / 1000"""
    return lambda **more: awk_study(program, 'minimize = "x"\nsubject_to = ["stress <= 250"]', **more)
