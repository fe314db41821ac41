"""What the steps of these searches ask of a model with an uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from madssearch.core.arrays import Array
from madssearch.core.prediction import Prediction


class Surrogate(Protocol):
    def at(self, points: Array) -> Prediction: ...

    def anchor(self, point: Array, outputs: Array) -> None:
        """Shift the predictions so that they are `outputs` at `point`."""


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Training points, the one that matters most first."""

    x: Array
    y: Array
    """f less the first point's, then the constraints."""
    relevance: Array | None = None
    """A weight for each point's residual, at most 1."""


Fitter = Callable[[TrainingSet], Surrogate | None]
