"""What a run has found, as plain data. The result, the journal and every report read it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import OptimizeResult

from madssearch.analysis.means import mean_outputs
from madssearch.analysis.sensitivities import Sensitivities, estimate_sensitivities
from madssearch.core.arrays import Array
from madssearch.engine.result import Status
from madssearch.problem.outputs import Outputs
from madssearch.problem.problem import Problem
from madssearch.records.history import History, outputs_at

# A spreadsheet may have rounded a row by this share.
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class ReturnedDesign:
    x: Array
    row: int
    """An evaluation of it in the run's history."""
    outputs: Outputs
    """All that the simulation said there. Of random outputs, the estimated means."""
    errors: Array | None = None
    """With random outputs, the standard errors of the objectives and then of c."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    design: ReturnedDesign | None
    """The best; of a front, the knee. The least infeasible if none is feasible, and None if all failed."""
    front: tuple[ReturnedDesign, ...] | None = None
    """With several objectives, the feasible designs that no other dominates."""
    status: Status
    message: str
    success: bool
    maxcv: float
    nfev: int
    nit: int
    confidence: float | None = None
    """That was asked of the means of random outputs; None if the outputs are exact."""
    sensitivities: Sensitivities | None = None
    """Multipliers and slopes. They take a few fits, so they are None until `Answer` is asked for them."""
    guesses: tuple[str, ...] = ()
    """If no run has vouched for this solution, sentences that say how it was worked out."""

    @property
    def knee(self) -> int | None:
        """The place of the design on the front."""
        return self.front.index(self.design) if self.front else None


def make_solution(problem: Problem, found: OptimizeResult, x: Array, multipliers: Array | None) -> Solution:
    """From a strategy's result, whose design or knee is x. A noisy strategy has `multipliers` of its own."""
    history, is_random = found.history, "fun_se" in found

    def design_at(row: int, index: int | tuple[()]) -> ReturnedDesign:
        if not is_random:
            return returned_design(problem, history, row)
        f, c, *errors = (np.asarray(found[name])[index] for name in ("fun", "constr", "fun_se", "constr_se"))
        return returned_design(problem, history, row, np.append(f, c), np.append(*errors))

    front, design = None, None
    if "rows" in found:
        front = tuple(design_at(int(row), index) for index, row in enumerate(found.rows))
    if front:
        design = front[found.knee]
    elif (row := find_row(history, x, None if is_random or front is not None else [found.fun])) is not None:
        design = design_at(row, ()) if front is None else returned_design(problem, history, row)
    solution = Solution(
        design=design,
        front=front,
        status=Status(found.status),
        message=found.message,
        success=bool(found.success),
        maxcv=found.maxcv,
        nfev=int(found.nfev),
        nit=int(found.nit),
        confidence=problem.confidence if is_random else None,
    )
    if multipliers is None:
        return solution
    unknown = estimate_sensitivities(problem, history, None)
    return replace(solution, sensitivities=replace(unknown, constraints=multipliers))


def returned_design(
    problem: Problem, history: History, row: int, means: Array | None = None, errors: Array | None = None
) -> ReturnedDesign:
    """`means` are those of the objectives and c, if the outputs are random."""
    on_grid = problem.granularity > 0
    outputs = outputs_at(history, row) if means is None else mean_outputs(history, row, means, on_grid)
    return ReturnedDesign(np.array(history.x[row]), row, outputs, errors)


def find_row(history: History, x: Array, objectives: Array | list[float] | None) -> int | None:
    """The last evaluation at x that has worked, and that has these objectives if any are given."""
    rows = np.flatnonzero(~history.failed)
    wanted = x if objectives is None else np.append(x, objectives)
    table = np.hstack([history.x[rows], history.objectives[rows]])[:, : wanted.size]
    if not rows.size or table.shape[1] != wanted.size:
        return None
    gaps = (np.abs(table - wanted) / (np.abs(table) + np.abs(wanted) + 1e-300)).max(axis=1)
    return int(rows[gaps == gaps.min()][-1]) if gaps.min() <= _ROUNDING else None
