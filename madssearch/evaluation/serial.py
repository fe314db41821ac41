"""Evaluation in the caller's own process, one point after another."""

import time
from collections.abc import Callable, Sequence

from madssearch.records.exchange import Blackbox, Evaluation, Reply, Request

OnFinish = Callable[[Evaluation], None]
"""Told of each evaluation the moment it finishes, perhaps on another thread."""


class SerialEvaluator:
    """Once `max_time` has passed, the rest of a batch is not started."""

    def __init__(
        self, blackbox: Blackbox, on_finish: OnFinish | None = None, max_time: float | None = None
    ) -> None:
        self._deadline = None if max_time is None else time.monotonic() + max_time
        self._blackbox = blackbox
        self._on_finish = on_finish
        self._finished: list[Evaluation] = []

    def evaluate(self, request: Request) -> Reply:
        for point in request.points:
            evaluation = Evaluation(point.copy(), self._blackbox(point.copy()), request.source)
            self._finished.append(evaluation)
            if self._on_finish is not None:
                self._on_finish(evaluation)
            if self._deadline is not None and time.monotonic() >= self._deadline:
                break
        return Reply(self._hand_over())

    def close(self) -> Sequence[Evaluation]:
        return self._hand_over()

    def _hand_over(self) -> list[Evaluation]:
        finished, self._finished = self._finished, []
        return finished
