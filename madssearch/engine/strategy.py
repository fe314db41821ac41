"""A strategy decides what to evaluate next. It may run another strategy on a view of its own."""

from abc import ABC, abstractmethod
from typing import ClassVar

from scipy.optimize import OptimizeResult

from madssearch.engine.protocol import SearchState
from madssearch.engine.result import Status
from madssearch.engine.run import Steps, Stop
from madssearch.engine.view import View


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

    def result(self) -> OptimizeResult:
        """Its answer so far."""
        return self.view.run.best_evaluation()
