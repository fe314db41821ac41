"""Noticing random outputs in a run that takes them for exact.

Only a repeat can tell randomness from deterministic noise, and a deterministic run should pay for no point
twice. So the evidence is gathered in three steps, each taken only if the one before leaves the question open:

1. Free of charge: close points of the history differ far more than the slopes around them explain.
2. A twin of one of them, which differs in its last digits, differs as much. Deterministic noise does not.
3. The very same point gives other outputs.
"""

import numpy as np

from madssearch.core.arrays import Array, Mask
from madssearch.engine.run import Steps
from madssearch.engine.view import View
from madssearch.records.exchange import CHECK

_MESSAGE = (
    "The outputs are random: one point gave two different answers. So the best point is in part the "
    "luckiest, and may truly break a limit. Set noisy=True (--noisy on the command line)."
)
# A pair is close if the slopes that it is compared with are taken over this many times its distance.
_FAR = 50
# A pair is rough if its own slope is this many times the steepest of those.
_STEEPER = 8
# Of the latest close pairs, so many must be rough in one output. A step or a kink makes few of them so.
_PAIRS, _ROUGH_PAIRS = 6, 3
# Changes below this share of an output come from the order of a sum, as with threads, and do no harm.
_HARMLESS = 1e-9
# The twin's distance, in units of the scale, and the share of a rough change that it must show.
_TWIN_STEP, _TWIN_CHANGE = 1e-11, 1e-2
# Over a closer pair than this, a steep slope would change the twin by that share too.
_CLOSEST = 1e-7
# Counts can agree by chance, so the test is made again, once the history has grown this much.
_MOST_TESTS, _GROWTH = 2, 2
# Neighbours are sought among this many earlier rows, so that a late row costs no more than an early one.
_LOOK_BACK = 150


class RandomnessCheck:
    def __init__(self, view: View) -> None:
        self._view = view
        # Parts of a noisy run take their outputs for exact, but the user has already said that they are not.
        is_due = view.settings.checks_randomness and not view.problem.noisy
        self._seen, self._tests = 0, 0 if is_due else _MOST_TESTS
        self._changes: list[Array] = []
        """For each close pair, the change of every output in which it is rough, and 0 in the others."""

    def step(self) -> Steps[None]:
        """Look at the new rows, and test the first at which the outputs prove rough."""
        view, remarks = self._view, self._view.run.remarks
        while self._tests < _MOST_TESTS and self._seen < len(view.history) and _MESSAGE not in remarks:
            row, self._seen = self._seen, self._seen + 1
            if (change := self._rough_change(row)) is None:
                continue
            # Batches need twice the pairs: those of one batch mislead together, and a test costs a round.
            times = min(view.batch_size, 2)
            self._changes = [*self._changes[1 - times * _PAIRS :], change]
            rough = (np.count_nonzero(self._changes, axis=0) >= times * _ROUGH_PAIRS) & (change > 0)
            if rough.any():
                self._tests, self._changes, self._seen = self._tests + 1, [], _GROWTH * len(view.history)
                if (yield from self._is_random(row, rough, change)):
                    view.run.remark(_MESSAGE)

    def _rough_change(self, row: int) -> Array | None:
        """None unless the row is one of a close pair."""
        problem, history = self._view.problem, self._view.history
        first = max(row - _LOOK_BACK, 0)
        rows = first + np.flatnonzero(~history.failed[first:row])
        if history.failed[row] or len(rows) < 3:
            return None
        distance = np.linalg.norm((history.x[rows] - history.x[row]) / problem.scale, axis=1)
        order = np.argsort(distance, kind="stable")
        far = order[distance[order] >= _FAR * distance[order[0]]][: 2 * problem.free.size + 2]
        if len(far) < 2 or distance[order[0]] < _CLOSEST:
            return None
        own = self._outputs(row)
        changes = np.abs(np.column_stack([history.f[rows], history.c[rows]]) - own)
        change, slopes = changes[order[0]], (changes[far] / distance[far, None]).max(axis=0)
        rough = change > _STEEPER * slopes * distance[order[0]]
        return np.where(rough & (change > _HARMLESS * (np.abs(own) + np.median(changes, axis=0))), change, 0)

    def _is_random(self, row: int, rough: Mask, change: Array) -> Steps[bool]:
        x, own = self._view.history.x[row], self._outputs(row)
        for twin in self._twin(x):
            outputs = yield from self._evaluate(twin)
            if outputs is None or not (np.abs(outputs - own) > _TWIN_CHANGE * change)[rough].any():
                return False
        if (outputs := (yield from self._evaluate(x))) is None:
            return False
        history = self._view.history
        if (np.column_stack([history.f, history.c]) == outputs)[:, rough].sum(axis=0).max() <= 1:
            # No other point has this value, so if the two agree, it is not by chance.
            self._tests = _MOST_TESTS
        return bool((np.abs(outputs - own) > _HARMLESS * np.abs(own)).any())

    def _twin(self, x: Array) -> Array:
        """One point, or none if every variable is on a grid."""
        problem = self._view.problem
        step = _TWIN_STEP * (problem.granularity[problem.free] == 0)
        # Signs that alternate too, as a step along all variables may break a linear constraint either way.
        signs = np.array([np.ones(step.size), (-1.0) ** np.arange(step.size)])
        points = problem.snap(problem.from_scaled(problem.to_scaled(x) + step * np.vstack([signs, -signs])))
        return points[self._view.is_new(points)][:1]

    def _evaluate(self, point: Array) -> Steps[Array | None]:
        """None if it fails."""
        view, log = self._view, self._view.run.archive.history
        size = len(log)
        yield from view.request(point[None], CHECK)
        yield from view.wait_for(point)
        rows = size + np.flatnonzero((log.source[size:] == CHECK) & ~log.failed[size:])
        same = [row for row in rows if np.array_equal(log.x[row], point)]
        return np.append(log.f[same[0]], log.c[same[0]]) if same else None

    def _outputs(self, row: int) -> Array:
        return np.append(self._view.history.f[row], self._view.history.c[row])
