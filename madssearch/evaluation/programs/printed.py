"""From the text that a program printed to the outputs of each of its points."""

from dataclasses import replace

from madssearch.core.text import decode
from madssearch.evaluation.programs.command import Ending
from madssearch.evaluation.programs.output_types import OutputTypes
from madssearch.problem.outputs import Outputs

# Enough of a failed run's output to show a stack trace's end, and little enough for a row of the journal.
_SHOWN_CHARACTERS = 400
_HINT = " (to ignore the lines after the outputs, as NOMAD does, use --first-line or first_line=True)"


def read_printed(
    types: OutputTypes, text: str, ending: Ending, count: int, *, first_line: bool
) -> list[Outputs]:
    """With `first_line`, each of the `count` points has one line, and whatever follows is ignored."""
    *leading, rest = [*text.split("\n", count), *[""] * count][: count + 1]
    if first_line and not (ending.fault and count == 1):
        return [_read(types, line, ending) for line in leading]
    lines = [] if count == 1 else [line for line in text.split("\n") if line.strip()]
    if len(lines) == count:
        parts = lines
    elif count == 1:
        parts = [text]
    elif len(words := text.split()) == count * (size := len(types.kinds)) and not ending.fault:
        parts = [" ".join(words[first : first + size]) for first in range(0, len(words), size)]
    elif text.count("\n") >= count and not rest.strip():
        # As in NOMAD, an empty line stands for a point that failed.
        parts = leading
    else:
        parts = []
    trails = not first_line and bool(rest.strip()) and _fits(types, leading[0])
    hint = _HINT if trails and len(parts) <= 1 else ""
    if parts:
        return [_read(types, part, ending, hint) for part in parts]
    cause = ending.fault or f"it printed {len(lines)} lines for {count} points"
    return [replace(_failure(types, cause + hint, text, ending), counted=True)] * count


def _fits(types: OutputTypes, line: str) -> bool:
    try:
        types.read(line)
    except ValueError:
        return False
    return True


def _read(types: OutputTypes, part: str, ending: Ending, hint: str = "") -> Outputs:
    if ending.fault:
        return _failure(types, ending.fault + hint * ending.overflowed, part, ending)
    try:
        return types.read(part)
    except ValueError as error:
        return _failure(types, f"{error}{hint}", part, ending)


def _failure(types: OutputTypes, cause: str, printed: str, ending: Ending) -> Outputs:
    return Outputs(counted=types.counts(printed), note=failure_note(cause, printed, ending))


def failure_note(cause: str, printed: str, ending: Ending) -> str:
    note = cause
    for name, said in (("output", printed), ("error output", decode(ending.stderr))):
        if lines := _shorten(said.strip()).splitlines():
            note += "\n  " if "\n" in note else "; "
            if len(lines) == 1:
                note += f"its {name}: '{printable(lines[0])}'"
            else:
                note += f"its {name}:" + "".join(f"\n  | {printable(line)}" for line in lines)
    return note


def _shorten(text: str) -> str:
    half = _SHOWN_CHARACTERS // 2
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:half]} ... {text[-half:]}"


def printable(line: str) -> str:
    """Control characters are spelt out, so that a program's output cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in line.expandtabs())
