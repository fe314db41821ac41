"""The program of a study as a simulation."""

import difflib
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from madssearch.core.arrays import Array
from madssearch.core.text import decode
from madssearch.engine.run import Run
from madssearch.evaluation.programs.command import Ending
from madssearch.evaluation.programs.deck import Deck, Source
from madssearch.evaluation.programs.launching import in_scratch_folder
from madssearch.evaluation.programs.printed import failure_note
from madssearch.evaluation.programs.scraping import Found
from madssearch.frontends.named.simulation import Simulation
from madssearch.frontends.study.kept_folders import KeptFolders
from madssearch.problem.outputs import Outputs, Values
from madssearch.records.exchange import Evaluation

# How alike two names must be, by difflib's ratio, for one to be a slip for the other.
_ALIKE = 0.75


@dataclass(frozen=True, eq=False)
class DeckSimulation(Simulation):
    deck: Deck
    kept: KeptFolders
    last_found: dict[str, Found] = field(default_factory=dict)
    """In this process."""

    def __call__(self, x: Array) -> Outputs:
        return in_scratch_folder(None, partial(self._run, x), 1)[0]

    def observe(self, run: Run, evaluation: Evaluation) -> None:
        is_best = run.view.best == run.view.row_of(evaluation.x)
        self.kept.choose(self.variables.design(evaluation.x), is_best=is_best)
        super().observe(run, evaluation)

    def _is_mistyped(self, name: str, values: Values) -> bool:
        """A simulator leaves out a measurement that has failed, so only a near name shows a slip."""
        others = [other for other in (*values, *self.variables) if other not in self.problem.own_goal.names]
        near = difflib.get_close_matches(name, others, 1, _ALIKE)
        return bool(near) and self.deck.sources[name] == Source() and not _differ_in_digits(name, near[0])

    def _run(self, x: Array, scratch: Path) -> list[Outputs]:
        design, folder = self.variables.design(x), scratch / "run"
        ending = self.deck.run(design, folder)
        found = {} if ending.fault else self.deck.find_outputs(folder, ending)
        values = {name: entry.value for name, entry in found.items() if name not in design}
        self.last_found.clear()
        self.last_found.update(found)
        outputs = self.read(Outputs(raw=values), x)
        if outputs.failed:
            outputs = replace(outputs, note=self._explain(outputs, ending, folder))
        try:
            place = self.kept.offer(folder, design, ending, failed=outputs.failed)
        except OSError as error:
            # The evaluation is paid for, and worth more than its folder.
            return [
                replace(
                    outputs, warnings=(f"a folder could not be kept in {self.kept.home}: {error.strerror}",)
                )
            ]
        where = [] if place is None else [f"its folder is {place}"]
        return [replace(outputs, note="\n  ".join(filter(None, [outputs.note, *where])))]

    def _explain(self, outputs: Outputs, ending: Ending, folder: Path) -> str:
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
        return failure_note(
            ", and ".join(dict.fromkeys(causes)) or outputs.note, decode(ending.stdout), ending
        )


def _differ_in_digits(name: str, other: str) -> bool:
    """Such as delay1 and delay2, which are two measurements."""
    return name.rstrip("0123456789") == other.rstrip("0123456789")
