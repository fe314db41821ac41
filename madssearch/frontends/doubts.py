"""Warnings that arise in an evaluation, wherever it ran."""

from madssearch.engine.run import Run
from madssearch.frontends.inputs import warn
from madssearch.records.exchange import Evaluation


class Doubts:
    """An observer of one run, which gives each warning once."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def __call__(self, run: Run, evaluation: Evaluation) -> None:
        for doubt in evaluation.outputs.doubts:
            if doubt not in self._told:
                self._told.add(doubt)
                warn(doubt)
