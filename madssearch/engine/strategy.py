"""A strategy decides what to evaluate next. It may run another strategy on a view of its own."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from madssearch.engine.protocol import SearchState
from madssearch.engine.result import Status, best_evaluation, explain_no_freedom
from madssearch.engine.run import Steps, Stop
from madssearch.engine.solution import ReturnedDesign, Solution
from madssearch.engine.view import View
from madssearch.records.ranking import largest_violation


class Strategy(ABC):
    view_type: ClassVar[type[View]] = View
    """The view that it needs of a run."""
    usual_budget: ClassVar[int] = 0
    """For a strategy that never converges: the evaluations, in (n + 1), of a run that is given no limit."""
    state: SearchState
    """Its frame and mesh, for those who watch the run."""

    def __init__(self, view: View) -> None:
        self.view, self.status = view, Status.RUNNING

    @abstractmethod
    def steps(self) -> Steps[Status]:
        """It ends by returning the reason, or by a `Stop`."""

    def requests(self) -> Steps[None]:
        """Its steps, and then a wait for the points that are still underway. Sets `status`."""
        try:
            status = yield from self.steps()
        except Stop as stop:
            status = stop.status
        yield from self.view.wait_for()
        self.status = status

    def solution(self) -> Solution:
        """Its answer so far. By default that is the best evaluation."""
        run = self.view.run
        row, message = best_evaluation(run.archive, run.status)
        if not run.problem.free.size:
            message = explain_no_freedom(message, run.problem)
        return self._solution(None if row is None else ReturnedDesign.at(run.archive.history, row), message)

    def _solution(self, design: ReturnedDesign | None, message: str, confirmed: bool = True) -> Solution:
        run, problem = self.view.run, self.view.problem
        maxcv = largest_violation(run.archive.history.as_inequalities(design.outputs.c)) if design else np.nan
        is_sound = confirmed and run.status not in (Status.INTERRUPTED, Status.UNBOUNDED)
        return Solution(
            design=design,
            status=run.status,
            message=" ".join([message, *run.remarks]),
            success=is_sound and bool(maxcv == 0),
            maxcv=float(maxcv),
            nfev=int(run.nfev),
            nit=self.view.nit,
            confidence=problem.confidence if problem.noisy else None,
        )
