"""One ε-constraint problem, and the run of the loop that works on it."""

from dataclasses import dataclass, replace

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.core.labels import Labels, holding_labels
from madssearch.core.outputs import Outputs
from madssearch.mads.choices.branch import Branch
from madssearch.mads.loop import mads
from madssearch.mads.run import Run


@dataclass(frozen=True, eq=False)
class Aim:
    """Minimise `weights` times the objectives, with each at most its ceiling, all in shares of `ranges`."""

    lowest: Array
    ranges: Array
    weights: Array
    ceilings: Array


class Turn(Branch):
    def __init__(self, whole: Run, aim: Aim, start: int) -> None:
        self.aim, x, labels = aim, whole.history.x, Labels(whole.problem)
        rows = np.flatnonzero(labels.match(x, labels.of(x[start])))
        rows = rows[np.argsort(np.linalg.norm((x[rows] - x[start]) / whole.problem.scale, axis=1))[:100]]
        super().__init__(whole, mads, x[start], rows)
        self._asked: Array | None = None

    def _begin(self, start: Array, rows: Indices) -> Run:
        whole = self._whole
        settings = replace(
            whole.settings,
            initial=self._evaluations({row: whole.history.x[row] for row in rows.tolist()}),
            seed=int(whole.rng.integers(2**63)),
            max_evals=2**62,
            max_time=None,
            max_iterations=None,
            several_objectives=False,
            checks_randomness=False,
        )
        return Run(replace(holding_labels(whole.problem, start), fine_scale=None), settings)

    def _outputs(self, row: int) -> Outputs:
        history, aim = self._whole.history, self.aim
        if history.failed[row]:
            return Outputs()
        shares = (history.objectives[row] - aim.lowest) / aim.ranges
        excess = (shares - aim.ceilings)[np.isfinite(aim.ceilings)]
        return Outputs(float(shares @ aim.weights), np.append(history.c[row], excess))
