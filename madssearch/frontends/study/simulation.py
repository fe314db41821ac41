"""The program of a study as a simulation."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from madssearch.core.arrays import Array
from madssearch.core.text import decode, without_colours
from madssearch.engine.run import Run
from madssearch.evaluation.programs.command import Ending
from madssearch.evaluation.programs.deck import Deck, Source
from madssearch.evaluation.programs.launching import in_scratch_folder
from madssearch.evaluation.programs.printed import failure_note, printable
from madssearch.evaluation.programs.scraping import Found
from madssearch.frontends.named.simulation import Simulation
from madssearch.frontends.study.kept_folders import KeptFolders
from madssearch.frontends.study.limit_units import LimitUnits
from madssearch.frontends.study.output_units import OutputUnits
from madssearch.problem.goal import FAULT, vector_name
from madssearch.problem.outputs import Outputs, Values
from madssearch.records.exchange import Evaluation

# How alike two names must be, by difflib's ratio, for one to be a slip for the other.
_ALIKE = 0.75
_MOST_LINES_SHOWN = 3


@dataclass(frozen=True, eq=False)
class DeckSimulation(Simulation):
    deck: Deck
    kept: KeptFolders
    units: OutputUnits = field(default_factory=OutputUnits)
    limit_units: LimitUnits | None = None
    last_found: dict[str, Found] = field(default_factory=dict)
    """In this process."""

    def __call__(self, x: Array) -> Outputs:
        return in_scratch_folder(None, partial(self._run, x), 1)[0]

    def observe(self, run: Run, evaluation: Evaluation) -> None:
        is_best = run.view.best == run.view.row_of(evaluation.x)
        self.kept.choose(self.variables.design(evaluation.x), is_best=is_best)
        super().observe(run, evaluation)
        if self.limit_units is not None:
            self.limit_units.observe(evaluation.outputs)
            self.limit_units.test_unitless(run, evaluation.outputs)

    def _is_mistyped(self, name: str, values: Values) -> bool:
        """A simulator leaves out a measurement that has failed, so only a near name shows a slip."""
        used = self.problem.own_goal.uses(self.problem.own_goal.every_name, values)
        others = [other for other in (*values, *self.variables) if other not in used]
        near = difflib.get_close_matches(name, others, 1, _ALIKE)
        return bool(near) and self.deck.sources[name] == Source() and not _differ_in_digits(name, near[0])

    def _run(self, x: Array, scratch: Path) -> list[Outputs]:
        design, folder = self.variables.design(x), scratch / "run"
        if fault := self.deck.fault(design):
            return [Outputs(note=fault)]
        ending = self.deck.run(design, folder)
        found = {} if ending.fault else self.deck.find_outputs(folder, ending, design)
        found = {name: _unless_respelt(name, entry) for name, entry in found.items() if name not in design}
        found, units, warnings = self.units.convert(found, self.needed)
        self.last_found.clear()
        self.last_found.update(found)
        outputs = self.read(Outputs(raw={name: entry.value for name, entry in found.items()}), x)
        notes = [self._explain(outputs, found, ending, folder)] if outputs.failed else []
        try:
            if place := self.kept.offer(folder, design, ending, failed=outputs.failed):
                notes.append(f"its folder is {place}")
        except OSError as error:
            # The evaluation is paid for, and worth more than its folder.
            warnings.append(f"a folder could not be kept in {self.kept.home}: {error.strerror}")
        note = "\n  ".join(filter(None, [*notes, units]))
        return [replace(outputs, note=note, warnings=(*outputs.warnings, *warnings))]

    def place_of(self, name: str, found: Found) -> str:
        """Such as "standard output, line 3"."""
        source = self.deck.sources.get(name) or self.deck.sources.get(vector_name(name), Source())
        return f"{source.file or 'standard output'}, line {found.line}" if found.line else "error output"

    def _explain(self, outputs: Outputs, found: Mapping[str, Found], ending: Ending, folder: Path) -> str:
        causes = [ending.fault] if ending.fault else []
        for name in () if causes else self._lacking(outputs.values):
            source = self.deck.sources[name]
            where = source.file or "its standard output"
            if source.file and not (folder / source.file).is_file():
                causes.append(f"it wrote no {source.file}")
            elif source.pattern:
                causes.append(f"the pattern of {name} matches nothing in {where}")
            else:
                causes.append(f"there is no line '{name} = number' in {where}")
        unread = [name for name in found if found[name].cause and {name, vector_name(name)} & {*self.needed}]
        for name in unread[:_MOST_LINES_SHOWN]:
            entry = found[name]
            line = f"'{printable(entry.text)}' ({self.place_of(name, entry)})"
            causes.append(f"{name} has no number in {line}: {entry.cause}")
        if not causes and outputs.note.startswith(FAULT):
            return outputs.note
        cause = ", and ".join(dict.fromkeys(causes)) or outputs.note
        return failure_note(cause, without_colours(decode(ending.stdout)), ending)


def _unless_respelt(name: str, entry: Found) -> Found:
    """Nothing tells whether `vout` after `Vout` is the final value or another output."""
    if not entry.respelt:
        return entry
    cause = (
        f"it contradicts '{printable(entry.rival)}'. If {entry.respelt} is another output, write "
        f'"{entry.respelt}" = {{}} in the table [outputs]; if it is the result, spell it so in the study'
    )
    return replace(entry, value=entry.text, cause=cause)


def _differ_in_digits(name: str, other: str) -> bool:
    """Such as delay1 and delay2, which are two measurements."""
    return name.rstrip("0123456789") == other.rstrip("0123456789")
