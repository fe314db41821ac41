"""Finding a point to start from: one that does not fail and meets the unrelaxable constraints."""

import numpy as np

from madssearch.core.arrays import Array
from madssearch.engine.result import Status
from madssearch.engine.run import Run, Steps, Stop
from madssearch.problem.labels import Labels
from madssearch.strategies.mads.phase_one import Loop, follow_violation, shows_the_way

# A blackbox that never works is given up after this share of the budget, or 10(n + 1) evaluations.
_SHARE_FOR_FAILURES = 1 / 3
_FAILURES_PER_VARIABLE = 10
# Rounds in a row that find no new point, after which a small grid counts as used up.
_EMPTY_ROUNDS = 20
# Tries for a random point that meets the linear constraints.
_REDRAWS = 50


def evaluate_starts(run: Run, loop: Loop) -> Steps[None]:
    for evaluation in run.settings.initial:
        run.record(evaluation, paid=False)
    earlier = len(run.history)
    yield from evaluate_all(run, _with_neighbours(run))
    run.update_barrier()

    patience = min(_SHARE_FOR_FAILURES * run.max_evals, _FAILURES_PER_VARIABLE * (run.problem.n + 1))
    empty_rounds = guided = 0
    while not run.barrier.rows:
        size = len(run.history)
        if not guided and shows_the_way(run):
            yield from follow_violation(run, loop, max(patience, 2))
            guided = max(len(run.history) - size, 1)
        elif size - guided - earlier >= max(patience, 2) or empty_rounds == _EMPTY_ROUNDS:
            if not len(run.pending):
                raise Stop(Status.ALL_FAILED)
            yield from run.wait()
        else:
            yield from run.evaluate(_random_points(run, run.batch_size), "start")
        run.update_barrier()
        empty_rounds = min(empty_rounds + 1, _EMPTY_ROUNDS) if len(run.history) == size else 0
    if not run.problem.free.size:
        raise Stop(Status.CONVERGED)


def scatter(run: Run) -> Steps[bool]:
    """Try as many random points as a poll has, and say whether one became the incumbent."""
    points = _random_points(run, 2 * run.problem.free.size)
    for first in range(0, len(points), run.batch_size):
        yield from run.evaluate(points[first : first + run.batch_size], "start")
        if run.update_barrier():
            return True
    return False


def _with_neighbours(run: Run) -> Array:
    """The starts, then in the spare places of their batch what any model needs: slopes, then curvature."""
    problem, start = run.problem, run.problem.starts[0]
    spare = 0 if run.settings.initial else -len(problem.starts) % run.batch_size
    if not spare:
        return problem.starts
    axes, middle = problem.axes, problem.axes.of(start)
    steps = np.diag(np.where(axes.upper - middle >= middle - axes.lower, 1, -1) * run.frame_size[axes.free])
    steps = steps[~np.isin(axes.free, problem.categorical)]
    blocked = ((middle - steps < axes.lower) | (middle - steps > axes.upper)).any(axis=1, keepdims=True)
    # Twice as many as needed, since some will be ruled out or fall together.
    mixtures = run.rng.normal(size=(2 * spare, len(steps)))
    mixtures /= np.linalg.norm(mixtures, axis=1, keepdims=True)
    design = np.vstack([steps, np.where(blocked, 2 * steps, -steps), mixtures @ steps])
    points = run.mesh.project(axes.points(middle + design), start)
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    is_start = (points[:, None] == problem.starts).all(axis=2).any(axis=1)
    return np.vstack([problem.starts, points[run.is_new(points) & ~is_start][:spare]])


def evaluate_all(run: Run, points: Array) -> Steps[None]:
    while len(missing := points[run.is_new(points)]):
        yield from run.evaluate(missing[: run.settings.batch_size], "start")


def _random_points(run: Run, count: int) -> Array:
    """Points around the start, which is the user's best guess, at distances that grow with the history."""
    problem, axes = run.problem, run.problem.axes
    widest = min(1 + len(run.history) / 2, 50)
    reach = problem.scale[axes.free] * widest ** run.rng.uniform(0.3, 1, (count, 1))
    start, margin = axes.of(problem.starts[0]), problem.granularity[axes.free] / 2
    lower, upper = (
        np.maximum(axes.lower - margin, start - reach),
        np.minimum(axes.upper + margin, start + reach),
    )
    # Among linear constraints most such points may be ruled out, and nearer ones less often.
    drawn = run.rng.uniform(lower, upper)
    for _ in range(_REDRAWS):
        if not (outside := ~problem.allows(problem.at(drawn))).any():
            break
        shares = run.rng.uniform(0, 1, (count, 1))
        drawn[outside] = (start + shares * (run.rng.uniform(lower, upper) - start))[outside]
    points, labels = problem.at(drawn), Labels(problem)
    # No label is nearer to the start's than another.
    return labels.put(points, labels.spread(count, run.rng)) if problem.categorical else points
