"""Every evaluation of a run, as it came. Views derive their histories from it, and never change it."""

import numpy as np

from madssearch.problem.problem import Problem
from madssearch.records.exchange import Evaluation, Trust
from madssearch.records.history import History, append
from madssearch.records.ranking import Ranking

_NOT_A_NUMBER = "an output was missing, NaN, or 1e20 or more in size."


class Archive:
    """Its `history` has a row for each evaluation, replications too, and is the one that a result shows."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.history = History(problem.n, problem.equalities, problem.equality_tol)
        self.ranking = Ranking(self.history, problem.unrelaxable)
        self.evaluations: list[Evaluation] = []
        self.trusts: set[Trust] = set()
        self.first_worked: Evaluation | None = None
        self.first_failure = ""
        """The cause of the first evaluation that failed."""
        self.lowest_failed_f = np.inf
        """An f of -1e20 counts as a failure, and yet hints that the problem is unbounded."""

    def __len__(self) -> int:
        return len(self.history)

    def append(self, evaluation: Evaluation) -> None:
        append(self.history, evaluation)
        self.evaluations.append(evaluation)
        self.trusts.add(evaluation.trust)
        if not evaluation.outputs.failed:
            self.first_worked = self.first_worked or evaluation
        else:
            self.lowest_failed_f = min(self.lowest_failed_f, evaluation.outputs.f)
            self.first_failure = self.first_failure or evaluation.outputs.note or _NOT_A_NUMBER

    def check_indices(self) -> None:
        """Refuse an index into c that is too large, which only an evaluation that works can show."""
        count = self.history.c.shape[1]
        for name in ("unrelaxable", "equalities"):
            if (last := max(getattr(self._problem, name), default=-1)) >= count:
                raise ValueError(f"{name} names constraint {last}, but there are only {count}, from 0")
