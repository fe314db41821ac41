"""Solvers side by side on problems with several objectives, by the hypervolume of what they evaluated."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from madssearch.benchmark.accuracy import FEASIBILITY
from madssearch.benchmark.comparison import Comparison, SideBySide
from madssearch.benchmark.runs import Run
from madssearch.core.arrays import Array
from madssearch_problems import Front


class FrontComparison(SideBySide):
    """Each run's share of the hypervolume of its problem's best known front.

    Parameters
    ----------
    runs : iterable of Run
        Runs on problems with several objectives. Only the instances (problem and seed) that every solver has
        run are compared, on the smallest of their budgets.
    optimum : {"known", "runs"}, default "known"
        With "runs", or if a problem has no known front, the front is that of all these runs together.
    feasibility : float, default 1e-6
        The largest violation of a feasible point.

    Attributes
    ----------
    solvers : list of str
        The rows of `shares`.
    instances : list of (str, int)
        Its columns: a problem and a seed.
    fronts : dict of str to madssearch_problems.Front
        The front against which each problem is scored.
    """

    def __init__(
        self,
        runs: Iterable[Run],
        *,
        optimum: Literal["known", "runs"] = "known",
        feasibility: float = FEASIBILITY,
    ) -> None:
        super().__init__(runs, optimum, feasibility, several=True)
        self.fronts: dict[str, Front] = {}
        for problem, columns in self.columns_by_problem().items():
            known = self.runs[0][columns[0]].front if optimum == "known" else None
            self.fronts[problem] = known or self._joint_front(problem, columns)

    def shares(self, groups: float = np.inf) -> Array:
        """The share of the hypervolume that each run reached.

        Parameters
        ----------
        groups : float, default inf
            Only the first ``groups * (n + 1)`` evaluations count.

        Returns
        -------
        ndarray of shape (solvers, instances)
        """
        counts = np.minimum(groups * (self.n + 1), self.budgets).round().astype(int)
        shares = [
            self.fronts[run.problem].share(self._feasible(run, count))
            for row in self.runs
            for run, count in zip(row, counts, strict=True)
        ]
        return np.reshape(shares, (len(self.runs), -1))

    def _feasible(self, run: Run, count: int) -> Array:
        return run.f[:count][run.violation[:count] <= self.feasibility]

    def _joint_front(self, problem: str, columns: list[int]) -> Front:
        found = [self._feasible(row[column], self.budgets[column]) for row in self.runs for column in columns]
        try:
            return Front.of(np.vstack(found))
        except ValueError:
            message = f"the runs found no front of {problem} along which each objective varies"
            raise ValueError(message) from None


Comparisons = Sequence[Comparison] | FrontComparison
