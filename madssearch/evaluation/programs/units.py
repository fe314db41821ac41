"""The units that programs print, as far as is needed to convert between two of one kind.

A unit is a product of symbols, each with an optional prefix and power: `mW`, `N/mm^2`, `kN.m`, `V/us`.
"""

import functools
import math
import re
import unicodedata
from collections import Counter
from fractions import Fraction

_POWERS_OF_TEN = {"a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "c": -2, "": 0, "h": 2}
_POWERS_OF_TEN |= {"k": 3, "K": 3, "M": 6, "Meg": 6, "G": 9, "T": 12, "P": 15}
_POWERS_OF_TEN |= {"nano": -9, "micro": -6, "milli": -3, "centi": -2, "kilo": 3, "mega": 6, "giga": 9}
_BASES = ("m", "g", "s", "A", "K", "V", "W", "N", "Hz", "Ω", "F", "H", "S", "T", "C", "Wb", "eV", "VA", "var")
_OTHER_BASES = ("B", "bit", "bps", "mol", "rad", "lm", "Gy", "Sv", "FLOPS", "€", "$", "USD", "EUR")
# Each with its size in other units. Those of the first table take prefixes.
_PREFIXED = {
    "Pa": ("1", "N/m2"),
    "bar": ("1e5", "Pa"),
    "J": ("1", "W.s"),
    "Wh": ("1", "W.h"),
    "Ah": ("1", "A.h"),
    "Nm": ("1", "N.m"),
    "Nmm": ("1", "N.mm"),
    "L l": ("1e-3", "m3"),
    "t": ("1e6", "g"),
    "ohm Ohm ohms Ohms": ("1", "Ω"),
    "sec secs second seconds": ("1", "s"),
    "meter meters metre metres": ("1", "m"),
    "gram grams": ("1", "g"),
    "watt watts": ("1", "W"),
    "volt volts": ("1", "V"),
    "byte bytes": ("1", "B"),
}
_UNPREFIXED = {
    "min mins minute minutes": ("60", "s"),
    "h hr hrs hour hours": ("3600", "s"),
    "day days": ("86400", "s"),
    "tonne tonnes": ("1", "t"),
    "in inch inches": ("0.0254", "m"),
    "ft feet": ("0.3048", "m"),
    "lb lbs": ("453.59237", "g"),
    "lbf": ("4.4482216152605", "N"),
    "kip": ("1000", "lbf"),
    "psi": ("1", "lbf/in2"),
    "ksi": ("1000", "psi"),
    "atm": ("101325", "Pa"),
    "deg degree degrees °": (repr(math.pi / 180), "rad"),
    "KiB": ("1024", "B"),
    "MiB": ("1024", "KiB"),
    "GiB": ("1024", "MiB"),
    "percent": ("1", "%"),
    "ppm": ("1e-4", "%"),
}
# No factor leads from these to another unit.
_ALONE = ("%", "dB", "dBm", "dBW", "°C", "°F", "degC", "degF")
_FACTOR = re.compile(r"([./*·⋅]?)((?:[^\W\d_]|[°%€$])+)(?:\^?(-?[1-9]))?")
_POWER_IN_WORDS = re.compile(r"\b(?:(square|sq\.?)|cubic|cu\.?) ?([^\W\d_]++)\b", re.IGNORECASE)

_Measure = tuple[Fraction, dict[str, int]]


def is_unit(word: str) -> bool:
    return _measure(word) is not None


def with_powers(text: str) -> str:
    """`sq mm` as `mm2`, and `cubic feet` as `feet3`."""
    return _POWER_IN_WORDS.sub(
        lambda match: f"{match[2]}{2 if match[1] else 3}" if factor(match[2], "m") else match[0], text
    )


def joined(unit: str) -> str:
    """`N mm` as `N.mm`, and `kg / h` as `kg/h`. Words that make no known unit stay as they are."""
    tight = ".".join(re.sub(r" ?([/*·⋅]) ?", r"\1", with_powers(" ".join(unit.split()))).split())
    return tight if is_unit(tight) else unit.strip()


def factor(unit: str, to: str) -> Fraction | None:
    """What a number in `unit` is multiplied by. None unless both units are known and of one kind."""
    given, wanted = _measure(unit), _measure(to)
    return given[0] / wanted[0] if given and wanted and given[1] == wanted[1] else None


def scaled(value: float, by: Fraction) -> float:
    """Rounded once, so that 0.25 GPa is 250 MPa to the last bit."""
    try:
        return float(Fraction(repr(float(value))) * by)
    except (ValueError, OverflowError):
        return value * math.inf


@functools.lru_cache(maxsize=1024)
def _measure(unit: str) -> _Measure | None:
    """The size in base units, and the power of each."""
    # This turns superscripts into digits, and the signs for micro and ohm into Greek letters.
    text = unicodedata.normalize("NFKC", unit).replace("\N{MINUS SIGN}", "-").replace("**", "^")
    text = re.sub("^1/", "/", text)
    parts = list(_FACTOR.finditer(text))
    if not parts or "".join(part[0] for part in parts) != text:
        return None
    size, powers = Fraction(1), Counter[str]()
    for part in parts:
        if (symbol := _symbol(part[2])) is None:
            return None
        power = int(part[3] or 1) * (-1 if part[1] == "/" else 1)
        size *= symbol[0] ** power
        powers.update({base: count * power for base, count in symbol[1].items()})
    return size, {base: count for base, count in powers.items() if count}


def _symbol(word: str) -> _Measure | None:
    if word in _ALONE:
        return Fraction(1), {word.replace("deg", "°"): 1}
    if whole := _look_up(word, _UNPREFIXED):
        return whole
    # ngspice's `at` is no attotonne.
    for prefix in () if word == "at" else sorted(filter(word.startswith, _POWERS_OF_TEN), key=len):
        rest = word.removeprefix(prefix)
        is_base = rest in _BASES or rest in _OTHER_BASES
        if found := (Fraction(1), {rest: 1}) if is_base else _look_up(rest, _PREFIXED):
            return found[0] * Fraction(10) ** _POWERS_OF_TEN[prefix], found[1]
    return None


def _look_up(word: str, table: dict[str, tuple[str, str]]) -> _Measure | None:
    for words, (size, unit) in table.items():
        if word in words.split() and (measure := _measure(unit)):
            return Fraction(size) * measure[0], measure[1]
    return None
