"""The default search."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from madssearch.arrays import Array
from madssearch.models.quadratic import QuadraticModel
from madssearch.searches.ordering import best_first
from madssearch.searches.view import ScaledView
from madssearch.state import SearchState


@dataclass(frozen=True)
class AutoSearch:
    """The sample points around the incumbent that quadratic models predict best."""

    name: ClassVar[str] = "auto"

    def __call__(self, state: SearchState) -> Iterator[Array]:
        view = ScaledView.of(state)
        rows = view.nearest(min((view.n + 1) * (view.n + 2), 100))
        model = QuadraticModel(view.points[rows], view.outputs(rows))
        samples = view.project(view.x + view.frame * state.rng.uniform(-2, 2, (500, view.n)))
        yield view.to_user(samples[best_first(view, model.predict(samples))[: state.batch_size]])
