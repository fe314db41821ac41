"""Steps 1 and 2 of Algorithm 3 of Audet, Le Digabel and Saltet (2021). The loop has the other steps."""

from dataclasses import replace

import numpy as np

from madssearch.core.arrays import Array
from madssearch.searches.box import Box
from madssearch.searches.uncertainty.surrogate import Fitter, TrainingSet
from madssearch.subproblems.formulations import Formulation
from madssearch.subproblems.solver import Effort

# The cost of a fit grows with the cube of its points.
MOST_POINTS = 300
_EFFORT = Effort(samples=128, gradients=10, rounds=2)


def published_point(box: Box, fit: Fitter, formulation: Formulation) -> Array:
    """The subproblem's solution over the whole box, on a model of the cache, as a row if there is one."""
    best = box.ranking.best
    centre = box.points[best]
    rows = box.training(box.ranking.good_rows, centre, MOST_POINTS)
    rows = np.append(best, rows[rows != best])
    outputs = box.ranking.outputs(rows)
    outputs[:, 0] -= outputs[0, 0]
    if len(rows) < 2 or (surrogate := fit(TrainingSet(box.points[rows], outputs))) is None:
        return np.empty((0, box.n))
    # The solver is not told of the mesh, on which it would keep margins. The loop projects its solution.
    region = replace(box.region(centre, 1.0), snap=None, spacing=0.0, discrete=None)
    return box.minimum(lambda points: formulation(surrogate.at(points), 0.0), region, centre, _EFFORT)
