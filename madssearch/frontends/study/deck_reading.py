"""The tables `simulation` and `outputs` of a study file, checked against its folder and its variables."""

import contextlib
import hashlib
import math
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from madssearch.core.processes import split_command
from madssearch.core.text import decode
from madssearch.evaluation.programs.deck import Deck, Source
from madssearch.evaluation.programs.launching import find_program, read_timeout, refuse_shell_syntax
from madssearch.evaluation.programs.template import Place, Template
from madssearch.frontends.inputs import warn
from madssearch.frontends.named.problem import wanted_outputs
from madssearch.frontends.named.variables import Axis, Variables, is_number
from madssearch.frontends.study.keys import MISPLACED, TOP_KEYS, blamed, read_table, read_text, read_texts
from madssearch.problem.fingerprint import fingerprint
from madssearch.problem.goal import Goal

_SCRIPTS = (".py", ".sh", ".awk", ".pl", ".rb", ".tcl", ".jl", ".m", ".r", ".bat", ".cmd", ".ps1")


def read_deck(
    simulation: Mapping[str, Any], outputs: Any, variables: Variables, goal: Goal, home: Path
) -> Deck:
    """`home` is the folder of the study file."""
    needed, inputs, templates = wanted_outputs(goal, variables), dict[str, Path](), {}
    sources = dict.fromkeys(needed, Source()) | _read_sources(outputs, variables)
    with blamed("simulation.files"):
        for given in read_texts(simulation.get("files", [])):
            _add_input(inputs, given, home)
    with blamed("simulation.templates"):
        for given in read_texts(simulation.get("templates", [])):
            name = _add_input(inputs, given, home)
            with blamed(given):
                templates[name] = Template.from_bytes(inputs[name].read_bytes(), variables, goal.definitions)
                _check_places(templates[name], variables, given)
    with blamed("simulation.command"):
        first, *words = _read_words(simulation.get("command"))
        program = next((name for name, path in inputs.items() if path == _locate(first, home)), None)
        found = find_program([first], os.fspath(home))[0]
        written = {source.file for source in sources.values()}
        words = [word if os.path.normpath(word) in written else _bring(word, inputs, home) for word in words]
        arguments = [Template.from_text(word, variables, goal.definitions) for word in words]
        for argument in arguments:
            _check_places(argument, variables, "the command")
    timeout = simulation.get("timeout")
    if timeout is not None and not is_number(timeout):
        raise ValueError(f"simulation.timeout must be a number of seconds, not {timeout!r}")
    with blamed("simulation"):
        deck = Deck(program or found, arguments, inputs, templates, sources, read_timeout(timeout))
    used = {name for place in deck.places for name in place.variables}
    for name in (name for name in variables if name not in used):
        if name in TOP_KEYS:
            raise ValueError(f"variables: {name} {MISPLACED}")
        if name not in goal.sources(goal.names, {}) or not needed:
            warn(f"no template or command holds {{{{ {name} }}}}, so the simulation never sees {name}")
    return deck


def fingerprints(deck: Deck, home: Path) -> dict[str, str]:
    """Of all that decides the outputs, but for the programs that are installed elsewhere."""
    files, program = dict(deck.inputs), Path(deck.program)
    if program.is_relative_to(home):
        files[program.relative_to(home).as_posix()] = program
    # Of the program only the name counts, so that another installation of it is no change.
    words = [
        "".join(part if isinstance(part, str) else f"{{{part.name}:{part.spec}}}" for part in word.parts)
        for word in deck.arguments
    ]
    written = {source.file for source in deck.sources.values()}
    found = {"the command": fingerprint(program.name, *words)}
    found["the list of files and templates"] = fingerprint(*sorted(files), "", *sorted(deck.templates))
    for name, path in files.items():
        if name in deck.templates:
            # Editors change line ends, spaces before them and the encoding unasked.
            lines = (line.rstrip() for line in decode(path.read_bytes()).rstrip().split("\n"))
            found[f"the template {name}"] = fingerprint(*lines)
        else:
            found[f"the file {name}"] = fingerprint(*_digests(path, name, written))
    for definition in (definition for place in deck.places for definition in place.formulas.definitions):
        if definition.name != definition.text:
            found[f"the definition of {definition.name}"] = fingerprint("".join(definition.text.split()))
    # Any other file that is named by its full path may be one that the program writes.
    for script in (Path(word) for word in (deck.program, *words) if word.lower().endswith(_SCRIPTS)):
        if script.is_absolute() and os.path.isfile(script) and script not in files.values():
            with contextlib.suppress(OSError):
                found[f"the script {script.name}"] = fingerprint(*_digests(script, "", set()))
    return found | source_fingerprints(deck.sources)


def source_fingerprints(sources: Mapping[str, Source]) -> dict[str, str]:
    return {
        f"the source of the output {name}": fingerprint(
            source.file or "", source.pattern.pattern if source.pattern else ""
        )
        for name, source in sources.items()
    }


def _digests(path: Path, name: str, written: set[str | None]) -> Iterator[str]:
    if path.is_dir():
        for child in sorted(child for child in path.iterdir() if child.name != "__pycache__"):
            yield from _digests(child, f"{name}/{child.name}", written)
    elif name not in written:
        with path.open("rb") as file:
            yield name + hashlib.file_digest(file, "sha256").hexdigest()


def _locate(given: str, home: Path) -> Path:
    return Path(os.path.normpath(home / os.path.expanduser(given)))


def _add_input(inputs: dict[str, Path], given: str, home: Path) -> str:
    """It keeps its path below the study file. One from elsewhere keeps its name."""
    path = _locate(given, home)
    if not path.exists():
        raise ValueError(f"there is no file {path}")
    if home.is_relative_to(path):
        raise ValueError(f"{given!r} holds the study file and its results; name the files one by one")
    name = path.relative_to(home).as_posix() if path.is_relative_to(home) else path.name
    if inputs.setdefault(name, path) != path:
        raise ValueError(f"{inputs[name]} and {path} would have the same name in the folder of a run")
    return name


def _bring(word: str, inputs: dict[str, Path], home: Path) -> str:
    """A word that names a file by its path from the study file must name it in the run's folder too."""
    path = _locate(word, home)
    is_listed = path in inputs.values()
    if not is_listed and (os.path.isabs(word) or not os.path.isfile(path)):
        return word
    for name, original in inputs.items():
        if path.is_relative_to(original):
            return (name / path.relative_to(original)).as_posix()
    return _add_input(inputs, word, home)


def _read_words(command: Any) -> list[str]:
    if isinstance(command, str):
        # The spaces of a place must not split it.
        command = split_command(
            re.sub(
                r"\{\{([\w\s:.]*|(?=[^{}]*[^\W\d])[\w\s:.+\-*/(),]*)\}\}",
                lambda place: "".join(place[0].split()),
                command,
            )
        )
    if not isinstance(command, list) or not command:
        raise ValueError('expected the program and its arguments, such as ["ngspice", "-b", "deck.cir"]')
    words = [str(word) if is_number(word) or word == "" else read_text(word) for word in command]
    for word in words:
        refuse_shell_syntax(word)
    if "{{" in words[0]:
        raise ValueError("the program cannot be a variable; let a script choose it")
    return words


def _check_places(template: Template, variables: Variables, where: str) -> None:
    for place in template.places:
        with blamed(f"line {place.line}"):
            values = _values_at(place, variables)
            spelt = [place.spell(value) for value in values]
            "".join(spelt).encode(template.encoding)
        _warn_of_bad_format(place, values, spelt, where)


def _values_at(place: Place, variables: Variables) -> list[Any]:
    """Some that it may have to write."""
    axes = [variables[name] for name in place.variables]
    samples = {axis.name: _samples(axis, with_all_digits=not place.chooses_digits) for axis in axes}
    if not place.formulas.definitions:
        return samples[place.name]
    for axis in (axis for axis in axes if axis.is_label):
        raise ValueError(f"{axis.name} is a label, so it cannot stand in a formula")
    designs = ({name: values[i % len(values)] for name, values in samples.items()} for i in range(3))
    # Values that differ only by rounding would seem to be written alike.
    found = {f"{value:.12g}": value for value in map(place.value, designs) if math.isfinite(value)}
    return list(found.values())


def _samples(axis: Axis, *, with_all_digits: bool) -> list[Any]:
    if axis.variable.choices:
        return list(axis.variable.choices)
    lower, upper = axis.bounds
    ends = [end for end in (lower, upper) if math.isfinite(end)] or [0.0]
    if step := axis.granularity:
        ends = [axis.nearest(x) for x in (*ends, ends[0] + step) if x <= upper]
    elif with_all_digits:
        ends.append(ends[0] + (ends[-1] - ends[0]) / math.pi)
    return list(dict.fromkeys(map(axis.value, ends)))


def _warn_of_bad_format(place: Place, values: list[Any], spelt: list[str], where: str) -> None:
    width = re.fullmatch(r"(?:.?[<>=^])?[-+ ]?#?([1-9]\d*|0\d+)?\D.*|([1-9]\d*)", place.spec)
    said = f"{where}, line {place.line}: the format {place.spec!r} of {place.name}"
    if width and (columns := width[1] or width[2]) and len(widest := max(spelt, key=len)) > int(columns):
        warn(f"{said} is too narrow for {widest}, which would shift the columns after it")
    elif len(set(spelt)) < len(values):
        warn(f"{said} writes different values alike")


def _read_sources(outputs: Any, variables: Variables) -> dict[str, Source]:
    sources = {}
    with blamed("outputs"):
        table = read_table(outputs)
        for name in (name for name in table if name in TOP_KEYS and not isinstance(table[name], dict)):
            raise ValueError(f"{name} {MISPLACED}")
    for name, given in table.items():
        with blamed(f"outputs.{name}"):
            if name in variables:
                raise ValueError("a variable has this name too")
            entry = read_table({"pattern": given} if isinstance(given, str) else given, ("file", "pattern"))
            file = Path(os.path.normpath(read_text(entry["file"]))) if "file" in entry else None
            if file is not None and (file.is_absolute() or ".." in file.parts or not file.parts):
                raise ValueError(f"{entry['file']} must be a file in the folder of the run")
            pattern = _compile(read_text(entry["pattern"])) if "pattern" in entry else None
            sources[name] = Source(None if file is None else file.as_posix(), pattern)
    return sources


def _compile(text: str) -> re.Pattern[str]:
    try:
        pattern = re.compile(text, re.MULTILINE)
    except re.error as error:
        raise ValueError(f"the pattern is no regular expression: {error}") from None
    if pattern.groups != 1:
        raise ValueError(
            f"the pattern has {pattern.groups} groups in parentheses, and needs one, around the number. "
            r"Write \( for a parenthesis in the text, and (?:...) for another group"
        )
    return pattern
