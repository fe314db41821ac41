"""The journal: it stores each evaluation as it finishes, and resumes a run by replaying it.

The loop is deterministic, so a resumed run asks for the stored points again and gets them free. A run that
asks for something else adopts the stored rows instead. Its own rows then start a new stretch, which stays
out of sight until the stretches before it are used up. That makes the adoption repeat itself exactly when
this run is resumed in its turn.
"""

import codecs
import os
import warnings
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from madssearch.core.arrays import Array
from madssearch.core.exchange import Evaluation, Evaluator, Reply, Request
from madssearch.core.problem import Problem
from madssearch.evaluation.journal import format as journal_format
from madssearch.evaluation.journal.format import Contents, Identity, Row
from madssearch.evaluation.journal.locked_file import LockedFile

_NAMES = {"lower": "lower bound", "upper": "upper bound", "granularity": "granularity"}


class Journal:
    """An open, locked journal. Give `constraints` if their number is known, to have it checked at once."""

    def __init__(
        self, path: str | os.PathLike[str], problem: Problem, constraints: int | None = None
    ) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise ValueError(f"journal must be the path of a file, not {path!r}")
        self.problem = problem
        self._path = Path(path).expanduser()
        self._file = LockedFile(self._path)
        try:
            contents = self._load(constraints)
        except BaseException:
            self._file.close()
            raise
        self._constraints = contents.constraints
        self._rows: dict[bytes, Row] = {}
        stretches: dict[int, dict[bytes, Evaluation]] = {}
        for row in contents.rows:
            key = problem.key(row.evaluation.x)
            if self._rows.setdefault(key, row) is row:
                stretches.setdefault(row.stretch, {})[key] = row.evaluation
        self._unused = deque(stretches[number] for number in sorted(stretches))
        self._stretch = max(stretches, default=0)

    def replay(self, request: Request) -> tuple[list[Evaluation], Array]:
        """The stored evaluations that answer a request, and its points that have to be paid for.

        While there are rows to adopt, they are the answer and nothing is to be paid for. The loop then asks
        again for what it still wants.
        """
        keys = [self.problem.key(point) for point in request.points]
        wanted = {key for key in keys if key not in self._rows or self._is_unused(key)}
        adopted: list[Evaluation] = []
        while wanted and self._unused and not adopted:
            stretch = self._unused[0]
            wanted = {key for key in wanted if stretch.pop(key, None) is None}
            if wanted:
                adopted = list(self._unused.popleft().values())
        if adopted and not self._unused:
            self._stretch += 1
        stored = [self._rows[key].evaluation for key in keys if key not in wanted]
        unpaid = [] if adopted else [index for index, key in enumerate(keys) if key in wanted]
        return stored + adopted, request.points[unpaid]

    def record(self, evaluation: Evaluation) -> None:
        """Put an evaluation on the disk, unless its point is there already."""
        key, outputs = self.problem.key(evaluation.x), evaluation.outputs
        if key in self._rows:
            return
        row, constraints, text = Row(evaluation, self._stretch), self._constraints, ""
        if not outputs.failed:
            if constraints is None:
                constraints = outputs.c.size
                text = journal_format.columns_line(self.problem.n, constraints)
                text += "".join(journal_format.row_line(early, constraints) for early in self._rows.values())
            elif outputs.c.size != constraints:
                raise ValueError(
                    f"the number of constraints changed from {constraints} in the journal {self._path} "
                    f"to {outputs.c.size} at x = {evaluation.x.tolist()}"
                )
        self._file.append(text + journal_format.row_line(row, constraints))
        self._constraints, self._rows[key] = constraints, row

    def close(self) -> list[Evaluation]:
        """Release the file, and hand over the stored evaluations that the run never used."""
        self._file.close()
        unused = [evaluation for stretch in self._unused for evaluation in stretch.values()]
        self._unused.clear()
        return unused

    def _is_unused(self, key: bytes) -> bool:
        return any(key in stretch for stretch in self._unused)

    def _load(self, constraints: int | None) -> Contents:
        """Check the file and make it ready for new rows. A file that is refused is left as it was."""
        identity, data = journal_format.identify(self.problem), self._file.read()
        header = journal_format.header_lines(identity)
        if header.encode().startswith(data):
            self._file.append(header[len(data) :])
            return Contents(identity)
        contents = journal_format.parse(data, self._path)
        difference = _difference(contents.identity, identity)
        if not difference and len({contents.constraints, constraints} - {None}) > 1:
            difference = f"it has {contents.constraints} constraints, and this one has {constraints}"
        if difference:
            raise ValueError(
                f"the journal {self._path} belongs to another problem: {difference}. Name another file"
            )
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise ValueError(f"the journal {self._path} was saved as UTF-16; save it as UTF-8 to resume")
        if contents.cut_off:
            self._file.truncate(max(data.rfind(b"\n"), data.rfind(b"\r")) + 1)
        elif not data.endswith(b"\n"):
            self._file.append("\n")
        return contents


def _difference(stored: Identity, current: Identity) -> str:
    for name, words in _NAMES.items():
        theirs, ours = stored.get(name, []), current[name]
        if len(theirs) != len(ours):
            return f"it has {len(theirs)} variables, and this one has {len(ours)}"
        for number, (old, new) in enumerate(zip(theirs, ours, strict=True), start=1):
            if old != new:
                return f"the {words} of x{number} is {old} there, and {new} here"
    return "the linear constraints differ" if stored.get("linear") != current.get("linear") else ""


class JournalledEvaluator:
    """A journal around any evaluator.

    Each reply is stored before the loop sees it. An evaluator that finishes a batch piece by piece should
    also call `journal.record` with each piece, so that a kill in mid-batch loses none.
    """

    def __init__(self, evaluator: Evaluator, journal: Journal) -> None:
        self._evaluator = evaluator
        self._journal = journal
        self._held: list[Evaluation] = []
        """Evaluations of the current request, which `close` hands over if the request is cut short."""
        self._running: Sequence[Array] = ()
        self._failed = False

    def evaluate(self, request: Request) -> Reply:
        self._failed = True
        self._held, unpaid = self._journal.replay(request)
        if len(unpaid) or not len(request.points):
            half_stored = bool(self._held)
            reply = self._evaluator.evaluate(Request(unpaid, request.source))
            self._held, self._running = [*self._held, *reply.done], reply.running
            for evaluation in reply.done:
                self._journal.record(evaluation)
            if half_stored:
                key = self._journal.problem.key
                place = {key(point): index for index, point in enumerate(request.points)}
                self._held.sort(key=lambda evaluation: place.get(key(evaluation.x), -1))
        done, self._held, self._failed = self._held, [], False
        return Reply(done, self._running)

    def close(self) -> Sequence[Evaluation]:
        finished, self._held = self._held, []
        try:
            finished += self._evaluator.close()
            finished = [evaluation for evaluation in finished if self._store_late(evaluation)]
        finally:
            unused = self._journal.close()
        return finished + unused

    def _store_late(self, evaluation: Evaluation) -> bool:
        """Whether it fits the history. Raising here would hide the error that is ending the run."""
        try:
            self._journal.record(evaluation)
        except (OSError, ValueError) as error:
            if not self._failed:
                warnings.warn(str(error), stacklevel=1)
            return isinstance(error, OSError)
        return True
