"""The default order of the poll."""

from madssearch.core.arrays import Array, Indices
from madssearch.engine.protocol import SearchState
from madssearch.models.local.quadratic import QuadraticModel
from madssearch.records.ranking import best_first
from madssearch.searches.view import ScaledView

# The cap keeps a late poll as cheap to order as an early one.
_MOST_POINTS = 150


def order_by_quadratic(state: SearchState, points: Array) -> Indices:
    """Sort by what quadratic models of the nearby points predict."""
    view = ScaledView.of(state)
    full_model = (view.n + 1) * (view.n + 2) // 2
    rows = view.nearest(min(full_model + view.n, _MOST_POINTS))
    frame = view.frame
    model = QuadraticModel(view.points[rows] / frame, view.ranking.outputs(rows))
    return best_first(model.predict(view.problem.to_scaled(points) / frame))
