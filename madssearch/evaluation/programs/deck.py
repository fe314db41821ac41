"""A program that reads input decks, which are filled in for each design, and whose outputs have names."""

import math
import os
import re
import shutil
import stat
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from madssearch.core.text import decode_log
from madssearch.evaluation.programs.capture import MOST_BYTES
from madssearch.evaluation.programs.command import Ending, run_command
from madssearch.evaluation.programs.patterns import find_by_pattern
from madssearch.evaluation.programs.scraping import Found, find_by_default
from madssearch.evaluation.programs.template import Place, Template
from madssearch.problem.goal import vector_name


@dataclass(frozen=True)
class Source:
    """Where an output stands: by default on the standard output, under its name."""

    file: str | None = None
    pattern: re.Pattern[str] | None = None


@dataclass(frozen=True)
class Deck:
    program: str
    """Absolute, a name on the PATH, or a key of `inputs`."""
    arguments: Sequence[Template]
    inputs: Mapping[str, Path]
    """Each file or folder that a run gets, by its path in the run's folder."""
    templates: Mapping[str, Template]
    """Those of the inputs that are filled in."""
    sources: Mapping[str, Source]
    """For every output that is wanted."""
    timeout: float | None = None

    @property
    def places(self) -> list[Place]:
        return [
            place for template in (*self.templates.values(), *self.arguments) for place in template.places
        ]

    def fault(self, design: Mapping[str, Any]) -> str:
        """Why a formula has no value to fill in for this design, or nothing."""
        lacking = (p for p in self.places if p.formulas.definitions and not math.isfinite(p.value(design)))
        return next((place.formulas.fault([place.name], design) for place in lacking), "")

    def words(self, design: Mapping[str, Any]) -> list[str]:
        return [self.program, *(argument.text(design) for argument in self.arguments)]

    def run(self, design: Mapping[str, Any], folder: Path) -> Ending:
        """In `folder`, which is made here. Its parent is a scratch folder."""
        folder.mkdir()
        # A template may stand in a folder that is copied whole, so the templates come last.
        for name, original in sorted(self.inputs.items(), key=lambda item: item[0] in self.templates):
            copy = folder / name
            copy.parent.mkdir(parents=True, exist_ok=True)
            if name in self.templates:
                copy.unlink(missing_ok=True)
                copy.write_bytes(self.templates[name].data(design))
                copy.chmod(original.stat().st_mode | stat.S_IWUSR)
            elif original.is_dir():
                shutil.copytree(original, copy, dirs_exist_ok=True)
            elif not copy.exists():
                shutil.copy(original, copy)
        # A result that came along from a run by hand must not pass for this run's.
        for source in self.sources.values():
            if source.file is not None and source.file not in self.templates:
                (folder / source.file).unlink(missing_ok=True)
        program, *arguments = self.words(design)
        program = os.fspath(folder / program) if program in self.inputs else program
        return run_command([program, *arguments], os.fspath(folder), folder.parent, self.timeout)

    def find_outputs(self, folder: Path, ending: Ending, variables: Collection[str] = ()) -> dict[str, Found]:
        """Those that are wanted, and others from the standard output. A log may echo the `variables`."""
        found: dict[str, Found] = {}
        errors = decode_log(ending.stderr)
        for file in dict.fromkeys([None, *(source.file for source in self.sources.values())]):
            text = _latest_part(ending.stdout) if file is None else _read(folder / file)
            here = {name: source.pattern for name, source in self.sources.items() if source.file == file}
            plain = [name for name, pattern in here.items() if pattern is None]
            if plain or file is None:
                named = find_by_default(text, plain, [*self.sources, *variables], errors)
                for name, entry in named.items():
                    owner = name if name in self.sources else vector_name(name)
                    is_wanted = owner in plain or name in map(vector_name, plain)
                    if is_wanted or (file is None and owner not in self.sources):
                        found[name] = entry
            for name, pattern in here.items():
                if pattern is not None and (match := find_by_pattern(text, pattern, name, errors)):
                    found[name] = match
        return found


def _read(path: Path) -> str:
    return decode_log(path.read_bytes()) if path.is_file() else ""


def _latest_part(printed: bytes) -> str:
    """The middle of a very long log is lost, and a value from before the gap may be out of date."""
    if len(printed) > MOST_BYTES:
        printed = b"".join(printed[MOST_BYTES:].split(b"\n", 3)[3:])
    return decode_log(printed)
