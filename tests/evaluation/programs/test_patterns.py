import re

import pytest

from madssearch.evaluation.programs.patterns import find_by_pattern


def find(pattern, text, **more):
    return find_by_pattern(text, re.compile(pattern, re.MULTILINE), **more)


@pytest.mark.parametrize(
    "group",
    [r"\S+", r"[\d.]+", r"\d+", r"[-+\d.eE]+", r"-?\d+\.?\d*", r".*", r"[-+]?\d*\.?\d+(?:e[-+]?\d+)?"],
)
def test_a_number_comes_back_right_or_not_at_all(group, misread):
    # A pattern may leave out a joined unit, and K is the kelvin.
    assert not misread(lambda text: find(rf"mass = ({group})", f"mass = 77\nmass = {text}\n"), ["1.5K"])


@pytest.mark.parametrize(
    ("pattern", "text", "value", "unit"),
    [
        (r"misfit is ([\d.]+)", "misfit is 4.2e-05", 4.2e-5, ""),
        (r"misfit.*(\d+)", "misfit is -4.2e-05", -4.2e-5, ""),
        (r"lift\D*([\d.]+)", "lift: -3.5 kN", -3.5, "kN"),
        (r"lift: -?([\d.]+)", "lift: -3.5", 3.5, ""),
        (r"p = (\S+)", "p = 1.2 +/- 0.1 mW", 1.2, "mW"),
        (r"run-(\d+)", "run-5", 5, ""),
        (r"took ([\d.]+)", "took 12.5ms", 12.5, "ms"),
        (r"took (?P<t>\S+)ms", "took 12.5ms", 12.5, "ms"),
        (r"cost = (\S+) million", "cost = 1.5 million", 1.5, "million"),
        (r"(\d+)/100", "score 45/100", 45, ""),
        (r"([\d.]+)$", "a nan\nb 7\n*****\nsee run.inf", 7, ""),
        (r"^a,([\d.]+)", "a,1,500", 1, ""),
        (r"([\d.]+)$", "1.5,2.5", 2.5, ""),
        (r"v = ([^,]+)", "v = 9.9e-01,-1.8e-02", 0.99, ""),
        (r"Cm:\s*(\S+)", "Cm:\t0.1\t-0.3\nCm:\t0.2\t0.3", 0.2, ""),
        (r"node 2 (\S+)", "node 2 12 345 678", 12, ""),
        (r"^-1 (.{5})", "-1 1.500200.0", 1.5, ""),
        (r"^-1 (\d\.\d+E[-+]\d+)", "-1 1.5E+00-2.0E+00", 1.5, ""),
        (r"<m>([\d.]+)", "<m>1.5</m>", 1.5, ""),
        (r"mass = (\S+)", "\x1b[1mmass = 7\x1b[0m", 7, ""),
        (r"\x1b\[1m(\d+)", "5 \x1b[1m7\n", 7, ""),
        (r"mass (\S+)", "mass 7\nmass\tmatrix is written", 7, ""),
        (r"mass = (\S+) dry", "mass = 7 dry\nmass = 9 wet", 7, "dry"),
        (r"set TIP.*\n\n\s*2\s+(\S+)", "for set TIP at 1\n\n  2  6.5E-10 -2.5E-26", 6.5e-10, ""),
    ],
)
def test_the_group_points_at_a_whole_number(pattern, text, value, unit):
    found = find(pattern, text)
    assert (found.value, found.unit) == (value, unit)


@pytest.mark.parametrize(
    ("pattern", "later"),
    [
        (r"power = ([\d.]+) mW", "power = N/A"),
        (r"power = ([\d.]+) mW", "power = -3 mW"),
        (r"power = (\S+) mW", "power = 400 uW"),
        (r"power = (\S+)", "power ="),
        (r"power = (\S+)", "POWER = 7"),
        (r"power\s*=\s*(\S+)", " meas tran power avg v(out) failed!"),
        (r"([\d.]+) mW$", "use 1,234 mW"),
        (r"([\d.]+) mW$", "-nan mW"),
        (r"([\d.]+) mW$", "***** mW"),
        (r"= (\d+)", "power = Infinity"),
    ],
)
def test_a_later_line_that_does_not_match_is_a_failure(pattern, later):
    found = find(pattern, f"power = 5 mW\n{later}\n")
    assert found.cause and (found.line, found.text) == (2, later.strip())


@pytest.mark.parametrize("later", ["m = 1.2", "m =\n42 iterations\n"])
def test_an_earlier_match_shows_that_the_last_has_lost_its_number(later):
    assert find(r"m =\s*(\S+)", f"m = 1.234500e-05\n{later}").cause
    assert not find(r"m =\s*(\S+)", f"{later}").cause


def test_the_last_match_counts_and_the_others_are_counted():
    found = find(r"a (\S+)", "a 1\na 2\nb 3")
    assert (found.value, found.line, found.text, found.others) == (2, 2, "a 2", 1)
    assert find(r"a (\S+)", "b 3") is None
