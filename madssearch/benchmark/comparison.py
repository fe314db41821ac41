"""What each solver spent to solve each instance, and the profiles that follow from it."""

import warnings
from collections.abc import Iterable
from typing import Literal

import numpy as np

from madssearch.benchmark.accuracy import FEASIBILITY, Accuracy, solves
from madssearch.benchmark.runs import Run
from madssearch.core.arrays import Array
from madssearch.core.errors import unknown_name

Curve = tuple[Array, Array]
"""A rising step function: the places where it steps, and its value from each place on."""


class SideBySide:
    """Runs in a row for each solver, with a column for each instance (problem and seed) that all have run."""

    def __init__(self, runs: Iterable[Run], optimum: str, feasibility: float, several: bool) -> None:
        if optimum not in ("known", "runs"):
            raise ValueError(unknown_name("optimum", str(optimum), ["known", "runs"]))
        if not 0 <= feasibility < np.inf:
            raise ValueError(f"feasibility must be a violation from 0 up, not {feasibility!r}")
        runs, self.feasibility = list(runs), feasibility
        if other := next((run for run in runs if (run.objectives > 1) != several), None):
            raise ValueError(
                "problems with one objective (Comparison) and with several (FrontComparison) are compared "
                f"apart, and {other.problem} has {other.objectives}; choose with --problems"
            )
        self.solvers, self.runs, self.left_out = _arrange(runs)
        self.instances = [(run.problem, run.seed) for run in self.runs[0]]
        self.n = np.array([run.n for run in self.runs[0]])
        self.budgets = np.min([[run.budget for run in row] for row in self.runs], axis=0)
        self.longest = float((self.budgets / (self.n + 1)).max())
        """The largest budget, in units of n + 1."""
        starts = {(run.problem, _start(run)) for run in self.runs[0]}
        self.repeated_starts = len(self.instances) - len(starts)
        if self.repeated_starts and len(starts) > len(self.columns_by_problem()):
            warnings.warn(
                f"{self.repeated_starts} instances repeat the start of another seed, as those of madssearch "
                "0.1 do, and are compared together with instances whose seeds vary the start",
                stacklevel=3,
            )

    def columns_by_problem(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for column, (problem, _) in enumerate(self.instances):
            columns.setdefault(problem, []).append(column)
        return columns

    def own_seconds_per_evaluation(self, solver: str) -> float:
        """Over all its runs together, and NaN if it evaluated nothing."""
        runs = self.runs[self.row(solver)]
        count = sum(len(run.f) for run in runs)
        return sum(run.total_own_seconds for run in runs) / count if count else np.nan

    def row(self, solver: str) -> int:
        if solver not in self.solvers:
            raise ValueError(unknown_name("solver", solver, self.solvers))
        return self.solvers.index(solver)


class Comparison(SideBySide):
    """Solvers side by side at one accuracy, on the instances (problem and seed) that all of them have run.

    Parameters
    ----------
    runs : iterable of Run
        Runs on problems with one objective. Where budgets differ, the smallest holds for all.
    accuracy : float or str, default 1e-3
        Moré and Wild's τ, which is a share of the gap at the start, or a relative error such as "1%".
    optimum : {"known", "runs"}, default "known"
        With "runs", or if a problem has no best known value, the optimum is the lowest feasible f that any of
        these runs found for it.
    feasibility : float, default 1e-6
        The largest violation of a feasible point.

    Attributes
    ----------
    solvers : list of str
        The rows of the arrays.
    instances : list of (str, int)
        Their columns: a problem and a seed.
    evaluations : ndarray of shape (solvers, instances)
        The number of the first evaluation that solves the instance, or inf.
    optima : ndarray of shape (instances,)
        The f against which each instance is scored.
    """

    def __init__(
        self,
        runs: Iterable[Run],
        accuracy: float | str | Accuracy = 1e-3,
        *,
        optimum: Literal["known", "runs"] = "known",
        feasibility: float = FEASIBILITY,
    ) -> None:
        self.accuracy = Accuracy.of(accuracy)
        super().__init__(runs, optimum, feasibility, several=False)
        known = [run.best_known if optimum == "known" else None for run in self.runs[0]]
        self.optima = np.array(known, dtype=float)
        for columns in self.columns_by_problem().values():
            found = [self.best_so_far(row, each)[-1] for row in range(len(self.runs)) for each in columns]
            self.optima[columns] = np.where(np.isnan(self.optima[columns]), min(found), self.optima[columns])
        self.evaluations: Array = np.array(
            [[self._evaluations(run, column) for column, run in enumerate(row)] for row in self.runs]
        )

    def seconds(self, per_evaluation: float | None = None) -> Array:
        """Own time plus blackbox time up to that evaluation, or inf.

        With `per_evaluation`, each evaluation is taken to last that long instead.
        """
        seconds = np.full(self.evaluations.shape, np.inf)
        for row, column in np.argwhere(np.isfinite(self.evaluations)):
            run, count = self.runs[row][column], int(self.evaluations[row, column])
            blackbox = run.blackbox_seconds[count - 1] if per_evaluation is None else count * per_evaluation
            seconds[row, column] = run.own_seconds[count - 1] + blackbox
        return seconds

    def data_profile(self) -> dict[str, Curve]:
        """The share solved within k (n + 1) evaluations: Moré and Wild, "Benchmarking derivative-free
        optimization algorithms", (2.7).
        """
        return self._curves(self.evaluations / (self.n + 1))

    def time_profile(self, per_evaluation: float | None = None) -> dict[str, Curve]:
        """The share solved within t seconds."""
        return self._curves(self.seconds(per_evaluation))

    def performance_profile(self) -> dict[str, Curve]:
        """The share solved within a factor of the fewest evaluations that any solver needed: Dolan and
        Moré, "Benchmarking optimization software with performance profiles".
        """
        fewest = self.evaluations.min(axis=0)
        return self._curves(self.evaluations / np.where(np.isfinite(fewest), fewest, 1))

    def share_solved(self, solver: str, groups: float = np.inf) -> float:
        """The share of instances that `solver` solves within `groups` * (n + 1) evaluations."""
        spent = self.evaluations[self.row(solver)]
        return float(np.mean(np.isfinite(spent) & (spent <= groups * (self.n + 1))))

    def share_answered(self, solver: str) -> float:
        """The share that the run's answer solves: the point returned, or else the best that the solver saw.

        NaN if some answer is unknown, or rests on more evaluations than the shared budget.
        """
        runs = self.runs[self.row(solver)]
        if any(
            run.answer == "unknown" or run.f.size > most for run, most in zip(runs, self.budgets, strict=True)
        ):
            return np.nan
        f, violation = np.array([[run.answer_f, run.answer_violation] for run in runs], dtype=float).T
        targets = np.array([self.target(column) for column in range(len(runs))])
        return float(solves(f, violation, targets, self.feasibility).mean())

    def evaluation_ratio(self, solver: str, *others: str) -> float:
        """The median over instances of its evaluations over those of the best of `others` there.

        An unsolved run counts as twice the budget.
        """
        charged = np.minimum(self.evaluations, 2 * self.budgets)
        best = charged[[self.row(other) for other in others]].min(axis=0)
        return float(np.median(charged[self.row(solver)] / best))

    def best_so_far(self, row: int, column: int) -> Array:
        """The lowest feasible f after each evaluation of the budget, and inf before there is one."""
        run, budget = self.runs[row][column], self.budgets[column]
        values = np.full(budget, np.inf)
        values[: run.f.size] = np.where(run.violation <= self.feasibility, run.f, np.inf)[:budget]
        return np.minimum.accumulate(values)

    def target(self, column: int) -> float:
        """The f to reach on an instance; -inf if no feasible point is known."""
        run, best = self.runs[0][column], self.optima[column]
        return self.accuracy.target(best, run.start_f, run.start_violation) if best < np.inf else -np.inf

    def _evaluations(self, run: Run, column: int) -> float:
        budget = self.budgets[column]
        solving = np.flatnonzero(solves(run.f, run.violation, self.target(column), self.feasibility)[:budget])
        if solving.size:
            return float(solving[0] + 1)
        if run.status == "target" and run.f.size < budget:
            raise ValueError(
                f"{run.solver} on {run.problem} was stopped early, before {self.accuracy} with violation at "
                f"most {self.feasibility:g}; run the benchmark again with a tighter --stop-at, or with none"
            )
        return np.inf

    def _curves(self, costs: Array) -> dict[str, Curve]:
        curves = {}
        for solver, row in zip(self.solvers, costs, strict=True):
            places, counts = np.unique(row[np.isfinite(row)], return_counts=True)
            curves[solver] = places, np.cumsum(counts) / row.size
        return curves


def _start(run: Run) -> object:
    """What tells one start from another. The digest also changes with the seed of a problem's noise."""
    return run.problem_digest if run.start_f is None else (run.start_f, run.start_violation)


def _arrange(runs: list[Run]) -> tuple[list[str], list[list[Run]], int]:
    """The solvers, their runs on the instances that all have, and the number of other instances."""
    solvers = list(dict.fromkeys(run.solver for run in runs))
    by_instance: dict[tuple[str, int], dict[str, Run]] = {}
    for run in runs:
        others = by_instance.setdefault((run.problem, run.seed), {})
        if run.solver in others:
            raise ValueError(f"there are two runs of {run.solver} on {run.problem} with seed {run.seed}")
        for other in others.values():
            if other.problem_digest != run.problem_digest:
                raise ValueError(
                    f"{run.solver} and {other.solver} ran different versions of {run.problem}, or from "
                    f"different starts, with seed {run.seed}; run the benchmark again for both"
                )
        others[run.solver] = run
    complete = [found for found in by_instance.values() if len(found) == len(solvers)]
    if not complete:
        raise ValueError(f"no problem and seed has been run by all of {', '.join(solvers) or 'no solvers'}")
    rows = [[found[solver] for found in complete] for solver in solvers]
    return solvers, rows, len(by_instance) - len(complete)
