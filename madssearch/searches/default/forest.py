"""A search among failures and pass/fail constraints, which give a descent no slope to follow round them.

It changes some variables of the best points, by steps of all sizes, and evaluates the samples with the
largest EI·P (SP4). Forests give both: one for f, and one for each way in which a point can be lost.
"""

from collections.abc import Generator

import numpy as np
from scipy.spatial.distance import cdist

from madssearch.core.arrays import Array, Indices, Mask
from madssearch.core.protocol import Restart
from madssearch.models.forest import forest_predictions
from madssearch.searches.box import Box
from madssearch.searches.global_.design import distinct_new
from madssearch.searches.plan import Move, evaluate
from madssearch.subproblems.criteria import Gaussian

# Lengths are in widths of the box.
# The scout is called for once this share of all evaluations has failed or broken a pass/fail constraint.
_LOST_SHARE = 0.1
# It gives up after this many (n + 1) evaluations without a clear gain, which is this share of the way from
# the first f to the best.
_PATIENCE, _CLEAR_GAIN = 12, 0.003
# Each parent is chosen less often than the next better one, by this share.
_PARENTS, _PARENT_SPACING, _PARENT_DECAY = 12, 0.3, 0.4
_SHORTEST_STEP, _LONGEST_STEP = 0.05, 0.6
# Anything finer is the descent's job, and its clusters would outweigh the rest in a forest.
_RESOLUTION = 0.03
# Points chosen from one fit, which keep about this far apart.
_PER_FIT, _APART = 6, 0.3
# These bound the cost of a fit, however long the run.
_SAMPLES, _MOST_POINTS, _MOST_FLAGS = 1000, 500, 4
# Trees can all agree and be wrong, so no sample has a chance of 0, nor a σ below this share of f's range.
_LEAST_CHANCE, _LEAST_DOUBT = 0.05, 1e-4
# The highest values of f are cut off at this quantile, so that the trees split where f is low.
_CUT_OFF = 0.75


def is_obstructed(box: Box) -> bool:
    """Whether a feasible point is known, and much was lost on the way."""
    history = box.history
    lost = history.failed | (history.c[:, _flags(box)] > 0).any(axis=1)
    return bool(history.maxcv[box.best] == 0 and lost.mean() >= _LOST_SHARE)


def scout(box: Box, first_f: float) -> Generator[Move, None, bool]:
    """Go on for as long as there are clear gains, and say whether there was one."""
    history, first = box.history, len(box.history)
    record, since = history.f[box.best], first
    while len(history) - since < _PATIENCE * (box.n + 1):
        size = len(history) + len(box.pending)
        yield from evaluate(box, _choose(box, _mutants(box)))
        if len(history) + len(box.pending) == size:
            break
        if record - history.f[box.best] > _CLEAR_GAIN * abs(first_f - record):
            record, since = history.f[box.best], len(history)
    return since > first


def restart_at_best(box: Box) -> Restart:
    """Hand the scout's find to a descent, on the scale at which the scout leaves off."""
    return Restart(box.history.x[box.best], box.to_user_size(np.maximum(_RESOLUTION, box.steps)))


def chance_of_start(box: Box, samples: Array) -> Array:
    """The probability that a sample neither fails nor breaks a pass/fail constraint."""
    return np.exp(_log_p(box, _training_rows(box), samples, relaxable_too=False))


def _flags(box: Box) -> Indices:
    """The constraints that are unrelaxable or take just two values, most often broken first."""
    c = box.history.c[box.good_rows]
    is_flag = ((c == c.min(axis=0)) | (c == c.max(axis=0))).all(axis=0)
    is_flag[list(box.view.problem.unrelaxable)] = True
    broken = (c > 0).sum(axis=0) * is_flag
    return np.argsort(-broken, kind="stable")[: np.count_nonzero(broken)]


def _mutants(box: Box) -> Array:
    rng, shape = box.rng, (_SAMPLES, box.n)
    feasible = np.flatnonzero(box.history.maxcv == 0)
    parents = _thinned(box, box.best_first(feasible), _PARENTS, _PARENT_SPACING)
    ranks = np.minimum(rng.geometric(_PARENT_DECAY, _SAMPLES), len(parents)) - 1
    # Each sample has its own share of variables that move, and at least one does.
    draws = rng.random(shape)
    moves = draws <= np.maximum(rng.random((_SAMPLES, 1)), draws.min(axis=1, keepdims=True))
    lengths = _SHORTEST_STEP * (_LONGEST_STEP / _SHORTEST_STEP) ** rng.random((_SAMPLES, 1))
    steps = moves * np.maximum(lengths, box.steps) * rng.normal(size=shape)
    return box.valid(np.clip(box.points[parents[ranks]] + steps, 0, 1))


def _choose(box: Box, samples: Array) -> Array:
    rows = _training_rows(box)
    is_novel: Mask = cdist(samples, np.vstack([box.points[rows], box.pending])).min(axis=1) > _RESOLUTION
    samples = samples[is_novel]
    if not len(samples):
        return samples
    scores = _log_ei(box, rows, samples) + _log_p(box, rows, samples)
    chosen, whole_batches = [], _PER_FIT + -_PER_FIT % box.state.batch_size
    for _ in range(whole_batches):
        chosen.append(scores.argmax())
        nearness = np.abs(samples - samples[chosen[-1]]).max(axis=1) / _APART
        scores = scores + 2 * np.log(np.clip(nearness, 1e-100, 1))
    return distinct_new(box, samples[chosen])


def _training_rows(box: Box) -> Indices:
    newest_first = np.arange(len(box.history))[::-1][: 4 * _MOST_POINTS]
    return _thinned(box, np.append(box.best, newest_first), _MOST_POINTS, _RESOLUTION)


def _log_ei(box: Box, rows: Indices, samples: Array) -> Array:
    worked = rows[~box.history.failed[rows]]
    gains = box.history.f[box.best] - box.history.f[worked]
    gains = np.maximum(gains, np.quantile(gains, 1 - _CUT_OFF))
    trees = forest_predictions(box.points[worked], gains, samples, box.rng)
    return Gaussian().log_ei(trees.mean(axis=0), trees.std(axis=0) + _LEAST_DOUBT * np.ptp(gains))


def _log_p(box: Box, rows: Indices, samples: Array, *, relaxable_too: bool = True) -> Array:
    """Each pass/fail constraint has its own forest, as it depends on its own few variables."""
    failed = box.history.failed[rows]
    worked = rows[~failed]
    broken, flags = box.history.c[worked] > 0, _flags(box)[:_MOST_FLAGS]
    losses = [(rows, failed), *((worked, broken[:, flag]) for flag in flags)]
    if relaxable_too:
        losses.append((worked, np.delete(broken, flags, axis=1).sum(axis=1) > 0))
    risks = [
        forest_predictions(box.points[among], lost.astype(float), samples, box.rng).mean(axis=0)
        for among, lost in losses
    ]
    total: Array = np.log1p(-(1 - _LEAST_CHANCE) * np.array(risks)).sum(axis=0)
    return total


def _thinned(box: Box, rows: Indices, most: int, spacing: float) -> Indices:
    kept: list[int] = []
    while rows.size and len(kept) < most:
        kept.append(rows[0])
        rows = rows[cdist(box.points[rows[:1]], box.points[rows])[0] >= spacing]
    return np.array(kept)
