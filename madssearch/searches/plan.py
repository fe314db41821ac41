"""A search written as one generator for the whole run, a plan, which `resume` cuts into search steps."""

from collections.abc import Callable, Iterator

from madssearch.core.arrays import Array
from madssearch.core.protocol import Resize, Restart, SearchState
from madssearch.searches.box import Box

Move = Array | Resize | Restart
Plan = Iterator[Move | None]
"""Batches of points in the user's units, requests to the loop, and `POLL`."""

POLL = None
"""Ends the search step, so that the poll follows."""


def resume(state: SearchState, begin: Callable[[Box], Plan]) -> Iterator[Move]:
    """One step of the plan. The loop closes this generator at a success, but the plan lives on."""
    if "plan" not in state.memory:
        state.memory["plan"] = begin(Box(state))
    for move in state.memory["plan"]:
        if move is None:
            return
        yield move


def evaluate(box: Box, points: Array) -> Iterator[Move]:
    """Evaluate all the points. A success would drop the rest of a group, so each batch goes alone."""
    for first in range(0, len(points), box.state.batch_size):
        yield box.to_user(points[first : first + box.state.batch_size])
