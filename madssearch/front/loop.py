"""Tracing a front: the ends first, then the largest gaps."""

from contextlib import closing

import numpy as np

from madssearch.core.front import LEAST_TRADE, extent
from madssearch.core.result import Status
from madssearch.front.run import FrontRun
from madssearch.front.turn import Aim, Turn
from madssearch.front.zones import OPEN
from madssearch.mads.loop import IterationHook, mads
from madssearch.mads.run import Steps, Stop
from madssearch.mads.scaling import settle_scale
from madssearch.mads.start import evaluate_starts


def trace_front(run: FrontRun, after_iteration: IterationHook | None = None) -> Steps[None]:
    try:
        yield from evaluate_starts(run, mads)
        yield from settle_scale(run)
        idle = 0
        while run.nit != run.settings.max_iterations:
            size = len(run.history)
            yield from _turn(run)
            idle = idle + 1 if len(run.history) == size else 0
            if idle == 50:
                raise Stop(Status.CONVERGED)
            run.nit += 1
            if after_iteration is not None:
                after_iteration(run)
        status = Status.MAX_ITERATIONS
    except Stop as stop:
        status = stop.status
    while len(run.pending):
        yield from run.wait()
    run.status = status


def _turn(run: FrontRun) -> Steps[None]:
    zones, history, count = run.zones, run.history, run.history.objectives.shape[1]
    lowest, ranges = extent(zones.front if len(zones.rows) > 1 else history.objectives[~history.failed])
    ranges = np.where(ranges > 0, ranges, np.abs(lowest) + (lowest == 0))
    objective, ceilings, length = run.nit % count, np.full(count, np.inf), 3 * (run.problem.n + 1)
    start = (
        int(zones.rows[zones.front[:, objective].argmin()]) if len(zones.rows) else run.barrier.ranking.best
    )
    if run.nit >= count and len(zones.rows) > 1:
        real, points = zones.bounding != OPEN, (zones.points - lowest) / ranges
        middles = np.where(real[..., None], points, 0).sum(axis=1) / real.sum(axis=1)[:, None]
        sides = np.minimum((zones.corners - lowest) / ranges, 1.1) - middles
        zone = (np.maximum(sides, 0).prod(axis=1) / 10**zones.tries).argmax()
        zones.tries[zone] += 1
        objective, length = run.rng.choice(np.flatnonzero(real[zone])), 4
        start, ceilings = zones.bounding[zone, objective], np.where(real[zone], middles[zone], np.inf)
        ceilings[objective] = np.inf
    aim = Aim(lowest, ranges, np.eye(count)[objective] + LEAST_TRADE, ceilings)
    with closing(Turn(run, aim, start)) as turn:
        for _ in range(length):
            if not turn.ended:
                yield from turn.step()
