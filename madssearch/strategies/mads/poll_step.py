"""The poll step. NOMAD makes the points and updates barrier and frame; we order and evaluate them."""

import numpy as np

from madssearch.core.arrays import Array
from madssearch.engine.run import Run, Steps
from madssearch.strategies.mads.nomad.parameters import poll_lines
from madssearch.strategies.mads.nomad.process import NomadProcess
from madssearch.strategies.mads.nomad.step import NomadStep, check_lines
from madssearch.strategies.mads.search_step import search_step

# On a pure grid the frame cannot shrink for ever. It is exhausted when this many polls at the smallest
# frame, each along new directions, have found only known points.
_EMPTY_GRID_POLLS = 3
# NOMAD turns a seed into a generator state by drawing that many numbers.
_NOMAD_SEEDS = 2**16
# Random points in the frame that are tried before a worker is left idle.
_RANDOM_TRIES = 8


class Poll:
    def __init__(self, run: Run) -> None:
        self._run = run
        lines = poll_lines(run.settings.nomad_lines, run.problem)
        if run.settings.nomad_lines and run.problem.free.size:
            check_lines(run.problem, lines)
        self._process = NomadProcess()
        self._random_state: int | str = run.settings.seed % _NOMAD_SEEDS
        self._empty_polls = 0
        self.exhausted = False
        """Whether the poll just made was MADS's last: complete, in vain, and at a frame below xtol."""
        self.settled: set[int] = set()
        """The rows around which such a poll was made."""

    def close(self) -> None:
        self._process.close()

    def step(self) -> Steps[bool]:
        """One iteration of NOMAD. False if it failed, and so shrank the frame."""
        run, barrier = self._run, self._run.barrier
        size, restarts, level, held = len(run.history), run.restarts, run.mesh.level, barrier.centres
        is_last = run.mesh.collapsed
        empty_polls, self._empty_polls, self.exhausted = self._empty_polls, 0, False
        step = NomadStep(self._process, run.problem, run.history, run.mesh, barrier)
        polled: list[int] = []
        overtaken, complete = False, True
        block = step.begin(poll_lines(run.settings.nomad_lines, run.problem), self._random_state)
        while block is not None:
            overtaken = overtaken or (yield from self._evaluate(block, is_last))
            rows = [run.row_of(point) for point in block]
            complete &= not (run.is_new(block).any() or any(map(run.is_running, block)))
            polled += [row for row in rows if row is not None]
            block = step.answer(rows)
        end = step.end()
        self._random_state = end.random_state
        if run.restarts != restarts:
            return True

        carried_on = not overtaken and barrier.blocked is None
        if carried_on:
            barrier.adopt(end.rows)
        for row in polled:
            # NOMAD's comparisons have a tolerance, but the incumbent is the best point exactly.
            if not carried_on or run.history.maxcv[row] == 0:
                barrier.offer(row)
        if overtaken:
            return True
        moved = barrier.centres != held
        # NOMAD stops before its update if every direction leaves the bounds.
        stalled = not moved and np.array_equal(end.level, level)
        run.mesh.set_level(level - 1 if stalled else end.level)
        # The infeasible centre can creep on for ever, after the feasible one has been polled in vain.
        in_vain = complete and barrier.feasible is not None and barrier.feasible == held[0]
        if moved and not in_vain and not (run.mesh.level < level)[run.problem.free].any():
            return True
        run.mesh.note_failed_poll()
        if is_last and complete and (in_vain or not moved):
            self._note_last_poll(empty_polls + 1 if len(run.history) == size else 0)
        return False

    def _note_last_poll(self, empty_polls: int) -> None:
        run, self._empty_polls = self._run, empty_polls
        self.exhausted = empty_polls >= _EMPTY_GRID_POLLS or not run.mesh.granular[run.problem.free].all()
        if self.exhausted:
            self.settled.add(run.incumbent)

    def _evaluate(self, block: Array, is_last: bool) -> Steps[bool]:
        """Evaluate a block, best predicted first, until a point succeeds.

        Says whether the poll was overtaken by a success from elsewhere, which makes NOMAD's verdict void.
        """
        run, settings = self._run, self._run.settings
        new = block[run.is_new(block)]
        if settings.order is not None and len(new) > 1:
            new = new[settings.order(run.order_state, new)]
        keys = set(run.problem.keys(block))
        finished = [row for point in block if (row := run.row_of(point)) is not None]

        def cuts_short(row: int) -> bool:
            # Gains of the infeasible centre could keep the last poll from ever being complete.
            return run.barrier.dominates(row) and not (is_last and run.history.maxcv[row] > 0)

        while not (settings.opportunistic and any(map(cuts_short, finished))):
            if len(missing := new[run.is_new(new)]):
                yield from run.evaluate(missing[: run.batch_size], "poll")
            elif not any(map(run.is_running, block)):
                break
            elif (yield from self._keep_workers_busy()):
                return True
            unseen = run.take_unseen()
            finished = [row for row in unseen if run.problem.key(run.history.x[row]) in keys]
            if sum(run.barrier.offer(row) for row in unseen if row not in finished):
                return True
        return False

    def _keep_workers_busy(self) -> Steps[bool]:
        """While the last poll points run, give an idle worker a search point, or else a random one."""
        run = self._run
        busy = len(run.history) + len(run.pending)
        if (yield from search_step(run)):
            return True
        if len(run.history) + len(run.pending) == busy:
            steps = run.rng.uniform(-1, 1, (_RANDOM_TRIES, run.problem.n)) * run.frame_size
            points = run.project(run.history.x[run.incumbent] + steps)
            points = points[run.is_new(points)]
            yield from run.evaluate(points[:1], "poll") if len(points) else run.wait()
        return False
