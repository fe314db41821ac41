"""The rows of a journal as evaluations: of the problem that it states, or of the present one."""

import os

import numpy as np

from madssearch.problem.meaning import Meaning
from madssearch.records.exchange import Evaluation
from madssearch.records.journal.reading import Contents, read_contents
from madssearch.records.rejudging import OtherProblem, rejudge


def read_journal(path: str | os.PathLike[str]) -> list[Evaluation]:
    """The evaluations in the order they finished, as the journal's last run judged them."""
    return as_stated(read_contents(path))


def as_stated(contents: Contents) -> list[Evaluation]:
    if not contents.rows:
        return []
    statement = contents.statements[-1]
    meaning, n = statement.meaning, len(statement.variables)
    stored = [Evaluation(meaning.point(row.design, n), row.outputs, row.source) for row in contents.rows]
    if contents.layout.version > 1:
        try:
            stored = rejudge(stored, meaning, None)
        except OtherProblem as error:
            # A run that is refused for its first outputs has stored them by then.
            raise ValueError(f"the journal does not fit the problem that it states: {error}") from None
    return [evaluation for evaluation in stored if np.isfinite(evaluation.x).all()]


def change_of_simulation(contents: Contents, meaning: Meaning) -> str:
    """What the fingerprints show to have changed since the rows were stored, or nothing."""
    stored = contents.statements[-1].fingerprints if contents.rows and contents.statements else {}
    changed = (name for name, digest in stored.items() if meaning.fingerprints.get(name, digest) != digest)
    return next((f"{name} has changed" for name in changed), "")


def for_problem(contents: Contents, meaning: Meaning, n: int, *, may_call: bool = False) -> list[Evaluation]:
    """One for each row, with NaN in x for a choice that is no longer one. Raises `OtherProblem`."""
    if not contents.statements:
        return []
    statement, names = contents.statements[-1], meaning.variable_names(n)
    theirs = [variable.name for variable in statement.variables]
    if len(theirs) != n:
        raise OtherProblem(f"it has {len(theirs)} variables, and this one has {n}")
    for name in set(names) - set(theirs):
        raise OtherProblem(f"it has no variable {name}")
    stored = [Evaluation(meaning.point(row.design, n), row.outputs, row.source) for row in contents.rows]
    checked = statement.goal if contents.layout.version > 1 else None
    return rejudge(stored, meaning, checked, may_call=may_call)
