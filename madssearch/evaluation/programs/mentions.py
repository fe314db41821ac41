"""Lines outside the grammar of `scraping` that speak of a name all the same, and so overrule earlier ones."""

import math
import re
from collections.abc import Iterator

from madssearch.core.text import NUMBER, read_number, without_colours
from madssearch.evaluation.programs.quantity import REACH, TROUBLE
from madssearch.evaluation.programs.units import is_unit

NO_VALUE = r"(?:[-+]?(?:nan\w?|inf|infinity)\b|n/?a\b|none\b|null\b|unknown\b|error\b|\*\*|\?|--|#|$)"
"""A regular expression for what programs print in place of a number."""
REPORTS_FAILURE = "it reports a failure"
_SIGNED = re.compile(rf"\s*+([-+\u2212]?{NUMBER})", re.IGNORECASE)
_WORDS = re.compile(r"\w+")
# These lines name other vectors too, which have not failed.
_MEASUREMENT = re.compile(r"\s*+\.?meas\w*+\s++\w++\s++(\S++)\s.*failed", re.IGNORECASE)
_NO_VECTOR = re.compile(r"Warning from checkvalid: vector (\S++) is not available")
_ERROR = re.compile(r"^\W*+(?:error|fatal)\b|\b(?:could not|cannot|unable to|error:)", re.IGNORECASE)
_GIVES_A_NUMBER = re.compile(rf"[^=:]*+[=:]{_SIGNED.pattern}(?!\S)", re.IGNORECASE)
# Before a name, any word but these makes another name of it, as in "wing mass".
_LONGER_NAME = re.compile(
    r"(?:\b(?!(?:the|final|new|updated|corrected|converged|result|info|debug|warn|warning) $)"
    r"[^\W\d]\w*+ |[\w)\]][-./]|^\s*+\w++ / )$",
    re.IGNORECASE,
)
_SETS = re.compile(r"""["'*]*+\s*+(?:[(\[]([^\s)\]]++)[)\]]\s*+)?\.*+\s*+(?::?=>?|:(?!:)|->|[≈~→])""")
_STATES = re.compile(rf"\s++(?:is|was)\s++(?={_SIGNED.pattern}|{NO_VALUE})", re.IGNORECASE)
_LISTS = re.compile(rf"[\s.|<>]*[\s|<>](?=(?:{_SIGNED.pattern}|(?=\S){NO_VALUE})[^=:]*+$)", re.IGNORECASE)
_ALL_CLEAR = re.compile(r"\s*+(?:error|warning|failure)s?\s*+:\s*+none\.?\s*+", re.IGNORECASE)
# Only another method may take over. After "using the last value" or "using defaults" there is no result.
_RECOVERS = re.compile(
    r"(?:warning: )?\w++ (?:iteration|method) failed[,;:.] (?:using|switching to|falling back to) (?:the )?"
    r"(?:qr|lu|svd|cholesky|newton|bisection|gmres|lanczos|arnoldi|(?:direct|dense) solver)(?: instead)?\.*+",
    re.IGNORECASE,
)
_HEADING = re.compile(r"\s*+={2,}+[\w ]++={2,}+\s*+")


def is_all_clear(line: str) -> bool:
    """Such as "Error: none"."""
    return bool(_ALL_CLEAR.fullmatch(line))


def words_of(text: str) -> list[str]:
    return _WORDS.findall(text.lower())


def spice_failures(errors: str) -> dict[str, str]:
    """By name, the lines of ngspice's error output which say that a value is missing from its log."""
    lines = without_colours(errors).split("\n") if "failed" in errors or "checkvalid" in errors else []
    matches = (_MEASUREMENT.match(line) or _NO_VECTOR.match(line) for line in lines)
    return {match[1].lower(): match.string for match in matches if match}


def reports_failure(line: str, name: str, *, exact: bool = False) -> bool:
    if match := _MEASUREMENT.match(line):
        return match[1].lower() == name.lower()
    if line.lstrip().startswith("#") or _GIVES_A_NUMBER.match(line) or _RECOVERS.fullmatch(line.strip()):
        return False
    if not (TROUBLE.search(line) or _ERROR.search(line)):
        return False
    for start, end in _places(line, name, exact):
        # The name itself may be "error" or "failed".
        rest = f"{line[max(0, start - REACH) : start]}_{line[end : end + REACH]}"
        if TROUBLE.search(rest) or _ERROR.search(rest):
            return True
    return False


def objection(line: str, name: str, value: object, *, exact: bool) -> str:
    """Why this line keeps `name` from having the `value` of an earlier one, or nothing.

    A comment or a heading does not, nor does a summary that repeats the value. With `exact`, capitals count.
    """
    if name.lower() not in line.lower() or (name not in line and is_all_clear(line)):
        return ""
    if reports_failure(line, name, exact=exact):
        return REPORTS_FAILURE
    if line.lstrip().startswith("#") or _MEASUREMENT.match(line):
        return ""
    for start, end in _places(line, name, exact):
        before, after = line[max(0, start - REACH) : start], line[end : end + REACH]
        match = _SETS.match(after)
        is_title = after.lstrip().startswith("==") and _HEADING.fullmatch(line)
        if is_title or (match and match[1] and not is_unit(match[1])):
            continue
        match = match or _STATES.match(after) or (None if before.strip(" \t|") else _LISTS.match(after))
        if match and not _LONGER_NAME.search(before) and not repeats(after[match.end() :], value):
            return f"it does not have the form '{name} = number'"
    return ""


def _places(line: str, name: str, exact: bool) -> Iterator[tuple[int, int]]:
    pattern = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)", 0 if exact else re.IGNORECASE)
    return (match.span() for match in pattern.finditer(line))


def repeats(text: str, value: object) -> bool:
    """Whether the text starts with this value, perhaps rounded to two digits or more."""
    if not isinstance(value, float) or not (match := _SIGNED.match(text)):
        return False
    number = read_number(match[1])
    digits = len(re.sub(r"[a-zA-Z].*|\D", "", match[1]).lstrip("0"))
    return math.isclose(number, value) or (digits > 1 and float(f"{value:.{digits}g}") == number)
