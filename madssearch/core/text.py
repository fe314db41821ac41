"""Text and numbers as editors, Fortran and C write them."""

import codecs
import re
from collections.abc import Iterable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Fortran writes a double's exponent with D, and drops the letter from an exponent of three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d++\.?\d*+|\.\d++))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.ASCII | re.IGNORECASE
)
# Windows' C library has printed these as 1.#INF, -1.#IND and -nan(ind).
_NOT_FINITE = re.compile(
    r"([+-]?)(?:(inf|infinity|nomad::inf|1\.#inf\d*)|nan(?:\(\w*\))?|1\.#(?:ind|qnan)\d*)", re.I
)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:e[+-]?\d+)?", re.IGNORECASE)
_LARGEST_EXACT_INTEGER = 2**53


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
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def read_number(word: str) -> float:
    plain = word.replace("\N{MINUS SIGN}", "-")
    if (match := _NUMBER.fullmatch(plain)) and (match[3] is None or "." in match[1]):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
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


def write_numbers(values: Iterable[float]) -> str:
    return " ".join(map(write_number, values))
