"""Branch and bound on a cheap function of variables of which some lie on grids."""

import heapq
from dataclasses import replace

import numpy as np

from madssearch.core.arrays import Array
from madssearch.subproblems.solver import BatchFunction, Effort, SubproblemBox, solve

_NODE_EFFORT = Effort(samples=0, gradients=10, rounds=0)
# In grid steps. Nearer than this to a grid value, a variable is not worth a branch.
_ON_GRID = 1e-3


def tree_search(
    function: BatchFunction,
    region: SubproblemBox,
    steps: Array,
    start: Array,
    nodes: int,
    rng: np.random.Generator,
) -> Array:
    """The solutions on the grid, best first, that at most `nodes` relaxations find.

    A variable with a positive entry in `steps` takes its multiples, of which the bounds are two. Each
    relaxation is solved locally, so the result is the optimum only if the problem is convex.
    """
    unit = np.where(steps > 0, steps, 1.0)
    relaxed = replace(region, snap=None, discrete=None, spacing=np.where(steps > 0, 0.0, region.spacing))
    queue = [((-np.inf, -np.inf), 0, relaxed, start)]
    found: list[tuple[tuple[float, float], Array]] = []
    for node in range(nodes):
        if not queue or (found and queue[0][0] >= found[0][0]):
            break
        _, _, box, guess = heapq.heappop(queue)
        solution = solve(function, box, guess, rng, _NODE_EFFORT)
        if not len(solution.points):
            continue
        point, bound = solution.points[0], (solution.violation[0], solution.objective[0])
        off_grid = np.where(steps > 0, np.abs(point / unit - np.round(point / unit)), 0.0)
        if off_grid.max() < _ON_GRID:
            found = sorted([*found, (bound, point)], key=lambda entry: entry[0])
            continue
        split = np.arange(point.size) == off_grid.argmax()
        below = replace(
            box, upper=np.where(split, np.maximum(np.floor(point / unit) * unit, box.lower), box.upper)
        )
        above = replace(
            box, lower=np.where(split, np.minimum(np.ceil(point / unit) * unit, box.upper), box.lower)
        )
        heapq.heappush(queue, (bound, 2 * node + 1, below, point))
        heapq.heappush(queue, (bound, 2 * node + 2, above, point))
    # Open nodes are worth rounding when the limit cut the search short.
    return np.reshape([point for _, point in found] or [entry[3] for entry in queue], (-1, start.size))
