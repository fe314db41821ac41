"""Text and numbers as editors, Fortran and C write them."""

import codecs
import math
import re
from collections.abc import Iterable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Fortran writes a double's exponent with D, and drops the letter from an exponent of three digits.
# It then has one digit before the point at most, which tells it from most ranges.
_WITHOUT_LETTER = r"(?=\.?[0-9])[0-9]?\.[0-9]*+[-+][1-3][0-9]{2}(?![0-9.])"
NUMBER = rf"(?:{_WITHOUT_LETTER}|(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[edq][-+]?[0-9]++)?)"
"""A regular expression for a number without its sign, in any case."""
_NUMBER = re.compile(rf"[-+]?{NUMBER}", re.IGNORECASE)
_EXPONENT = re.compile(r"[dq]|(?<=[0-9.])(?=[-+])", re.IGNORECASE)
# Windows' C library has printed these as 1.#INF, -1.#IND and -nan(ind).
_NOT_FINITE = re.compile(
    r"([+-]?)(?:(inf|infinity|nomad::inf|1\.#inf\d*)|nan(?:\(\w*\))?|1\.#(?:ind|qnan)\d*)", re.I
)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:e[+-]?\d+)?", re.IGNORECASE)
_LARGEST_EXACT_INTEGER = 2**53
# CalculiX and Abaqus read this much of a number, and drop the rest in silence.
_FIELD_WIDTH = 20
# A double holds 15 decimal digits. If the last three are zeros, what follows them is rounding noise.
_SURE_DIGITS, _ROUND_DIGITS = 15, 12
# Colours, erasures and titles. A move within the line stays, since what it overwrites cannot be told.
_STYLE = re.compile(r"\x1b(?:\[[0-9;:?]*+[mKJhl]|\(B|\][^\x07\x1b\n]*+(?:\x07|\x1b\\))")
_NEW_LINE = re.compile(r"\x1b\[(?:[0-9]*+[ABEF]|[01]?G|[0-9]*+(?:;1)?H)")


def encoding_of(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32 with its byte order, or else a Western code page."""
    if encoding := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return encoding
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        # Not as the final part, since the last letter of a file may be cut in two.
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(data: bytes) -> str:
    """Lines end in \\n."""
    text = data.removeprefix(codecs.BOM_UTF8).decode(encoding_of(data), errors="replace")
    # Byte-order marks also turn up where files were joined, and Ctrl-Z at the end of a DOS file.
    return re.sub(r"(?<!\r)\r++\n", "\n", text.replace("\ufeff", "").rstrip("\x1a")).replace("\r", "\n")


def decode_log(data: bytes) -> str:
    """Several programs may write one log, so a line in a code page must not garble those in UTF-8."""
    if encoding_of(data) != "cp1252":
        return decode(data)
    lines = data.removeprefix(codecs.BOM_UTF8).split(b"\n")
    return decode(b"\n".join(line if line.isascii() else _as_utf8(line) for line in lines))


def _as_utf8(line: bytes) -> bytes:
    try:
        return line.decode().encode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace").encode()


def without_colours(text: str) -> str:
    """A terminal's move to the start of a line becomes a line break."""
    return _NEW_LINE.sub("\n", _STYLE.sub("", text)) if "\x1b" in text else text


def read_number(word: str) -> float:
    plain = word.replace("\N{MINUS SIGN}", "-")
    if _NUMBER.fullmatch(plain):
        return float(_EXPONENT.sub("e", plain))
    if match := _NOT_FINITE.fullmatch(plain):
        return float(f"{match[1]}inf" if match[2] else "nan")
    if _DECIMAL_COMMA.fullmatch(plain):
        raise ValueError(f"{word!r} has a decimal comma; write {word.replace(',', '.')}")
    hint = (
        "; separate numbers with spaces, and write decimals with a point"
        if re.search(r"\d[,;]", word)
        else ""
    )
    raise ValueError(f"{word!r:.60} is not a number{hint}")


def write_number(value: float) -> str:
    """Exactly, and a whole number without a point, so that a program may read it as an integer."""
    value = float(value)
    return str(int(value)) if value.is_integer() and abs(value) < _LARGEST_EXACT_INTEGER else repr(value)


def write_short_number(value: float) -> str:
    """Without rounding noise, and with as many digits as fit the field of a Fortran program."""
    short = float(f"{value:.{_SURE_DIGITS}g}")
    is_round = math.isfinite(short) and short == float(f"{value:.{_ROUND_DIGITS}g}")
    forms = (repr(float(f"{short if is_round else value:.{digits}g}")) for digits in range(17, 0, -1))
    return next(form for form in forms if len(form) <= _FIELD_WIDTH and ("inf" in form) == math.isinf(value))


def write_numbers(values: Iterable[float]) -> str:
    return " ".join(map(write_number, values))
