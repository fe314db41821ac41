"""Solvers side by side on problems with several objectives, by the hypervolume of what they evaluated."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from madssearch.benchmark import table
from madssearch.benchmark.accuracy import FEASIBILITY
from madssearch.benchmark.comparison import SideBySide
from madssearch.benchmark.runs import Run
from madssearch.benchmark.table import Column
from madssearch.core.arrays import Array
from madssearch_problems import Front

WITHIN = (10, 25, 50)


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
        self.longest = float((self.budgets / (self.n + 1)).max())
        """The largest budget, in units of n + 1."""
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
        return np.array(
            [
                [
                    self.fronts[run.problem].share(self._feasible(run, count))
                    for run, count in zip(row, counts, strict=True)
                ]
                for row in self.runs
            ]
        )

    def _feasible(self, run: Run, count: int) -> Array:
        return run.f[:count][run.violation[:count] <= self.feasibility]

    def _joint_front(self, problem: str, columns: list[int]) -> Front:
        found = [self._feasible(row[column], self.budgets[column]) for row in self.runs for column in columns]
        try:
            return Front.of(np.vstack(found))
        except ValueError:
            raise ValueError(
                f"the runs found no front of {problem} along which each objective varies"
            ) from None


def _marks(comparison: FrontComparison) -> dict[str, Array]:
    """The shares at the usual budgets, and at the whole budget if that is another."""
    marks = {f"{groups}(n+1)": comparison.shares(groups) for groups in WITHIN if groups <= comparison.longest}
    return marks if comparison.longest in WITHIN else {**marks, "budget": comparison.shares()}


def summary(comparison: FrontComparison) -> list[Column]:
    marks = _marks(comparison)
    last, shares = list(marks.items())[-1]
    means = [shares[:, seeds].mean(axis=1) for seeds in comparison.columns_by_problem().values()]
    own = [1e3 * comparison.own_seconds_per_evaluation(solver) for solver in comparison.solvers]
    return [
        Column("solver", "s", comparison.solvers),
        *(Column(f"in {mark}", ".3f", each.mean(axis=1).tolist()) for mark, each in marks.items()),
        Column(f"worst problem in {last}", ".3f", np.min(means, axis=0).tolist()),
        Column("own ms/eval", ".2f", own),
        *table.health_columns(comparison),
    ]


def by_run(comparison: FrontComparison) -> list[Column]:
    named = ("solver", "problem", "seed", "n", "objectives", "status", "evaluations")
    return [
        *table.run_columns(comparison, *named),
        *(Column(f"in {mark}", "", each.ravel().tolist()) for mark, each in _marks(comparison).items()),
        *table.run_columns(comparison, "total_own_seconds"),
    ]


def text(comparison: FrontComparison, by_problem: bool) -> str:
    heading = table.heading(comparison, "Mean share of the best known front's hypervolume")
    whole = f"{heading}\n{table.as_text(summary(comparison))}"
    if not by_problem:
        return whole
    marks, problems = _marks(comparison), comparison.columns_by_problem().values()
    columns = table.problem_columns(comparison)
    columns.append(Column("objectives", "d", [comparison.runs[0][seeds[0]].objectives for seeds in problems]))
    for row, solver in enumerate(comparison.solvers):
        cells = [" ".join(f"{each[row, seeds].mean():.3f}" for each in marks.values()) for seeds in problems]
        columns.append(Column(solver, "s", cells))
    return f"{whole}\n\nMean over seeds, in {', '.join(marks)}\n{table.as_text(columns)}"
