import pytest
from scipy import constants

from madssearch.evaluation.programs.units import factor, scaled


@pytest.mark.parametrize(
    ("unit", "to", "expected"),
    [
        ("GPa", "MPa", 1e3),
        ("N/mm²", "kPa", 1e3),
        ("\N{MICRO SIGN}W", "mW", 1e-3),
        ("MW", "mW", 1e9),
        ("mm^2", "m2", 1e-6),
        ("kNm", "N·mm", 1e6),
        ("V/us", "kV/s", 1e3),
        ("1/min", "s⁻¹", 1 / 60),
        ("MegOhm", "k\N{OHM SIGN}", 1e3),
        ("milliseconds", "h", 1 / 3.6e6),
        ("kWh", "MJ", 3.6),
        ("t", "lb", 1e3 / constants.pound),
        ("ksi", "Pa", 1e3 * constants.psi),
        ("ft", "m", constants.foot),
        ("deg", "mrad", 1e3 * constants.degree),
        ("GiB", "kB", constants.gibi / 1e3),
        ("M€", "k€", 1e3),
    ],
)
def test_units_of_one_kind_convert(unit, to, expected):
    assert factor(unit, to) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("unit", "to"), [("mm", "m2"), ("°C", "K"), ("dBm", "mW"), ("ms", "mS"), ("x", "x")])
def test_others_do_not(unit, to):
    assert factor(unit, to) is None


def test_a_conversion_adds_no_rounding_noise():
    assert scaled(1.003, factor("mW", "uW")) == 1003 != 1.003 * 1000
