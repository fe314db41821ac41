"""A number in a line of a log, and what may follow it. `scraping` states the grammar."""

import math
import re
from typing import NamedTuple

from madssearch.core.text import NUMBER, read_number
from madssearch.evaluation.programs.units import factor, is_unit, joined, with_powers

# What follows a number is judged by this many characters, so that a long line costs no more than a short one.
REACH = 120
TROUBLE = re.compile(
    r"(?<!\d )(?<!no )\b(?:failed|fail'ed|diverged|invalid|undefined|unavailable|unconverged"
    r"|not (?:converged?|available|found|computed))\b"
    r"(?!\s*[=:]\s*(?:0|false|no)\b)",
    re.IGNORECASE,
)
"""Words by which a program disowns a result. A count, as in "0 failed", is none."""
_WORD = re.compile(r"\s*+(\S*+)")
_DIGIT = r"[-+\u2212]?[.,]?\d"
_GOES_ON = re.compile(
    rf"""[,;]?\s*+(?:
        (?!1/[^\W\d]){_DIGIT}                                           # a row, or thousands
      | (?!\+/?-|//|--\s|[<>])                                          # not an error bar or a limit, but
        [-+\u2212\u2013\u2014*/^×·⋅∠<>=~:.,…→&]++\s*+\(?[ij]?\*?{_DIGIT}    # a sum or a range
      | (?:x|to|or|and|times|exp|[edq])\s*+\(?[-+\u2212]?\s*+\.?\d      # an exponent, a range
      | [*×]\s*+[^\W\d]                                                 # a formula
      | [-+]\s*+[ij]\b
    )""",
    re.VERBOSE | re.IGNORECASE,
)
_SCALE = re.compile(r"\s*+(?:[^\s,;]++\s++)?[(\[]?(?:[x×*]\s*+1(?:0|e)|10(?:\^|\*\*|[⁻²³⁴-⁹])|[eE][-+]\d)")
_MULTIPLIER = re.compile(r"[kMGuµμnpfijeE]|(?i:meg|thousands?|millions?|billions?|trillions?|mio|bn|pi|π)")
_UNIT = re.compile(r"\s*+[(\[]?((?:1/|[^\W\d]|[°%/$€£])[^\s,;=:)\]]{0,30}+)(?!\s*+[=:])")
# After a unit, these symbols are more often words, or marks such as T for tension.
_NO_FACTOR = r"(?<![/*] )(?:in|as|am|pm|min|[A-JL-Z])\b"
_SPACED_UNIT = re.compile(rf"[^\s,;()\]]++(?: (?!{_NO_FACTOR})[^\s,;()[\]]++){{1,4}}+(?=\s*+(?:[,;()[\]]|$))")
_SECOND_PART = re.compile(r"[\s,]*+(?:and )?(\d[\d.]*+)\s*+([^\W\d]++)")
# A quantity that is repeated in another unit may be rounded by this share.
_ROUNDING = 0.05
_NEXT_IN_ROW = re.compile(rf"\s++[-+\u2212]?{NUMBER}(?![^\s,;|)\]-])", re.IGNORECASE)
_NEXT_NAME = re.compile(r"[,;]?\s*+[^\W\d]\w*+\s*+=")
_ERROR_BAR = re.compile(rf"^\s*+(?:±|\+/?-)\s*+{NUMBER}(?:\s*+%)?", re.IGNORECASE)
_FULL_EXPONENT = re.compile(r"\.\d{3,}+[ed][-+]\d\d", re.IGNORECASE)
_CUT_NUMBER = re.compile(r"(?:^|[=:])\s*+[-+]?\d\.?\d*+(?:[ed][-+]?\d)?$", re.IGNORECASE)
CUT_SHORT = "the text ends inside the number"
_CONTROL = re.compile(r"[\x08\x1b]")


class Quantity(NamedTuple):
    value: float
    unit: str = ""
    """The word after the number, which need not be a unit that we know."""


def read_quantity(text: str) -> Quantity:
    """The number that `text` starts with. Raises ValueError, with the cause, if it gives no single one."""
    match = _WORD.match(text)
    assert match is not None
    if not (word := match[1].rstrip(",;")):
        raise ValueError("there is no number")
    end = match.start(1) + len(word)
    value = read_number(word)
    return Quantity(value, read_unit(text[end : end + REACH], value))


def read_unit(rest: str, value: float, *, in_row: bool = False) -> str:
    """The unit in what follows this value. Raises ValueError if that changes the number's meaning.

    With `in_row`, other numbers may follow.
    """
    if in_row and _NEXT_IN_ROW.match(rest):
        return ""
    goes_on = (_GOES_ON.match(rest) or _SCALE.match(rest)) and not _NEXT_NAME.match(rest)
    if goes_on or _CONTROL.search(rest):
        raise ValueError("more than one plain number stands there")
    if trouble := TROUBLE.search(re.split(r"[,;|=:]\s*\w+\s*[=:]", rest)[0]):
        raise ValueError(f"the line says {trouble[0]!r}")
    rest = with_powers(_ERROR_BAR.sub("", rest))
    if not (match := _UNIT.match(rest)):
        return ""
    unit = match[1].rstrip(".")
    if _MULTIPLIER.fullmatch(unit):
        raise ValueError(f"{unit!r} may be a part of the number")
    # In "5 in 3 s" the word is no inch.
    if unit == "in" and rest[match.end() :].strip(" \t.,;)]"):
        return ""
    second = _SECOND_PART.match(rest, match.end())
    if second and _is_second_part(value, unit, second[1], second[2]):
        raise ValueError("the quantity is given in two parts")
    if (spaced := _SPACED_UNIT.match(rest, match.start(1))) and is_unit(
        whole := joined(spaced[0].rstrip("."))
    ):
        return whole
    return unit if is_unit(unit) or not rest.lstrip().startswith(("(", "[")) else ""


def _is_second_part(value: float, unit: str, number: str, other: str) -> bool:
    """As in "5 ft 3 in". In "7 kg 15.4 lb" the quantity is only repeated."""
    if unit == other or (by := factor(unit, other)) is None:
        return unit != other and {unit, other} <= set("dhms")
    # Rounding makes "1 min 60 s" of nearly two minutes, and "0 h 0 min" may go on with seconds.
    if number.count(".") > 1 or (value in (0, 1) and by.denominator == 1):
        return True
    return not math.isclose(value * by, float(number), rel_tol=_ROUNDING)


def is_cut_short(last: str, earlier: str) -> bool:
    """Many programs end without a line break, so only a lost exponent shows that the `last` line is cut."""
    return bool(
        _FULL_EXPONENT.search(earlier) and not _FULL_EXPONENT.search(last) and _CUT_NUMBER.search(last)
    )
