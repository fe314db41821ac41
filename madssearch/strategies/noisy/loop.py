"""The loop of a noisy run: turns of the searches, rounds of regression, and then the confirmation."""

from contextlib import closing

import numpy as np

from madssearch.engine.result import Status
from madssearch.engine.run import Steps, Stop
from madssearch.problem.labels import Choice, Labels
from madssearch.records.ranking import Progress
from madssearch.strategies.categorical.tournament import Tournament
from madssearch.strategies.mads.loop import IterationHook, mads
from madssearch.strategies.mads.mesh import level_of
from madssearch.strategies.mads.poll_step import Poll
from madssearch.strategies.mads.search_step import search_step
from madssearch.strategies.mads.start import evaluate_starts, scatter
from madssearch.strategies.noisy import tuning
from madssearch.strategies.noisy.confirmation import Confirmation
from madssearch.strategies.noisy.refinement import Refiner
from madssearch.strategies.noisy.run import REPEAT, NoisyRun

# Statuses after which the budget that was kept back is spent.
_GOES_ON = (
    Status.CONVERGED,
    Status.FTOL_REACHED,
    Status.TARGET_REACHED,
    Status.MAX_EVALS,
    Status.MAX_ITERATIONS,
)
# Among random limits, a gain of less than this share of the descent is as likely to be luck with one of them.
_AMONG_RANDOM_LIMITS = Progress(of_descent=5e-3, of_violation=0.1)
_OTHERWISE = Progress(of_descent=1e-9, of_violation=0.02)


def noisy_mads(run: NoisyRun, after_iteration: IterationHook | None = None) -> Steps[None]:
    with closing(Poll(run)) as poll:
        try:
            status = yield from _Loop(run, poll, after_iteration).follow()
        except Stop as stop:
            status = stop.status
    yield from run.drain()
    run.status = status


class _Loop:
    def __init__(self, run: NoisyRun, poll: Poll, after_iteration: IterationHook | None) -> None:
        self._run, self._poll, self._after_iteration = run, poll, after_iteration
        self._next_turn = 0.0
        assert run.settings.noise is not None
        self._is_chosen = not run.settings.noise.is_default_search

    def follow(self) -> Steps[Status]:
        run = self._run
        try:
            yield from evaluate_starts(run, mads)
        except Stop as stop:
            if stop.status != Status.CONVERGED:
                raise
        self._first_f = float(run.history.f[run.incumbent])
        self._refiner = Refiner(run, run.incumbent)
        while True:
            try:
                yield from self._explore()
            except Stop as stop:
                if (status := stop.status) not in _GOES_ON:
                    raise
            yield from run.drain()
            self._refiner.refit()
            yield from Confirmation(run, self._draws_wanted(status)).follow(self._count)
            if status == Status.MAX_EVALS and run.evals_left > 0 and run.settings.max_time is not None:
                return Status.MAX_TIME
            if status != Status.TARGET_REACHED or run.result().fun <= run.settings.f_target:
                return status
            run.is_confirming, run.missed_target = False, True

    def _draws_wanted(self, status: Status) -> float:
        """A run that ends before its budget does confirms in proportion to what it has spent."""
        run = self._run
        if status == Status.MAX_EVALS:
            return np.inf
        wanted = max(run.kept / (1 - run.kept) * run.nfev, 3 * tuning.FEWEST_DRAWS)
        if status == Status.FTOL_REACHED:
            # The margins are something left to gain, too.
            return max(wanted, (tuning.CLEAR * self._refiner.priced_noise / run.settings.ftol) ** 2)
        return wanted

    def _explore(self) -> Steps[None]:
        """Ends only by a `Stop`."""
        run, rounds = self._run, 0
        if not run.problem.free.size:
            raise Stop(Status.CONVERGED)
        # Without a repeat, nothing tells a random output from an exact one.
        yield from run.draw(np.tile(run.history.x[run.incumbent], (max(run.batch_size, 2), 1)), REPEAT)
        yield from run.drain()
        self._refiner.refit()
        if run.problem.categorical and not run.missed_target:
            yield from self._choose_labels()
        refiner, has_turns = self._refiner, not run.problem.categorical
        while True:
            if has_turns and len(run.log) >= self._next_turn and (refiner.is_rough or self._is_chosen):
                yield from self._turn()
                self._next_turn = tuning.TURN_GROWTH * len(run.log)
                refiner.settle()
            yield from refiner.round()
            if (rounds := rounds + 1) % tuning.POLL_EVERY == 0 and has_turns:
                self._centre_poll()
                yield from self._poll.step()
            refiner.refit()
            refiner.adapt()
            self._end_iteration()
            if refiner.gain_left < run.settings.ftol:
                raise Stop(Status.FTOL_REACHED)
            self._centre_poll()
            if run.mesh.collapsed and (run.settings.xtol is not None or not run.random.any()):
                raise Stop(Status.CONVERGED)

    def _choose_labels(self) -> Steps[None]:
        """The tournament finds good choices. These then race, and the worst drops out each time."""
        run = self._run
        run.centre, run.surface, run.kept = None, None, 1 - tuning.CHOICES_SHARE
        try:
            with closing(Tournament(run, mads, self._after_iteration)) as tournament:
                yield from tournament.play()
        except Stop as stop:
            if stop.status not in _GOES_ON:
                raise
        yield from run.drain()
        labels, leaders = Labels(run.problem), dict[Choice, int]()
        for row in run.barrier.ranking.best_first(run.draws.rows).tolist():
            leaders.setdefault(labels.of(run.history.x[row]), row)
        racers = [Refiner(run, row) for row in list(leaders.values())[: tuning.MOST_CHOICES]]
        stage, self._refiner = max(run.nfev, run.problem.n) / max(len(racers) - 1, 1), racers[0]
        while len(racers) > 1:
            standings = {}
            for racer in racers:
                end = run.nfev + stage / len(racers)
                racer.refit()
                for _ in range(int(stage) + 1):
                    yield from racer.round()
                    racer.refit()
                    racer.adapt()
                    if run.nfev >= end:
                        break
                standings[racer] = racer.standing
            racers = sorted(racers, key=standings.__getitem__)[:-1]
            self._refiner = racers[0]
        self._refiner.settle()

    def _turn(self) -> Steps[None]:
        """Ordinary iterations of MADS, on estimates, for as long as they bring clear gains."""
        run, size = self._run, self._run.problem.free.size + 1
        patience = max(size, run.batch_size) * (
            tuning.PATIENCE_IF_CHOSEN if self._is_chosen else tuning.PATIENCE
        )
        mark, since, idle = run.incumbent, len(run.log), 0
        while len(run.log) - since < patience and idle < 2 * size:
            before = len(run.log) + len(run.pending)
            run.most_per_step = 2 * size
            self._hold_frame()
            if not (yield from search_step(run)):
                self._hold_frame()
                if not (yield from self._poll.step()) and run.barrier.blocked is not None:
                    yield from scatter(run)
            idle = idle + 1 if len(run.log) + len(run.pending) == before else 0
            if run.unfitted >= max(2 * size, tuning.ROUND_SHARE * len(run.log)):
                yield from self._refresh()
            if self._is_gain(mark, run.incumbent):
                mark, since = run.incumbent, len(run.log)
            self._end_iteration()

    def _refresh(self) -> Steps[None]:
        """Repeat the incumbent, fit again, and rebuild the barrier from the new estimates."""
        run, held = self._run, self._run.barrier.rows
        if run.random.any() or len(run.log) < tuning.FEWEST_DRAWS * (run.problem.free.size + 1):
            yield from run.draw(np.tile(run.history.x[run.incumbent], (run.batch_size, 1)), REPEAT)
        self._refiner.refit()
        rows = np.union1d(held, np.arange(run.first_row, len(run.history))).astype(np.intp)
        run.take_unseen()
        run.barrier.clear()
        for row in run.barrier.ranking.best_first(rows[~run.history.failed[rows]])[: len(held) + 1]:
            run.barrier.offer(int(row))

    def _is_gain(self, before: int, after: int) -> bool:
        run = self._run
        assert run.surface is not None
        noise = tuning.CLEAR * run.surface.noise
        progress, f = _AMONG_RANDOM_LIMITS if run.random[1:].any() else _OTHERWISE, run.history.f
        if (run.history.inequalities[before] <= noise[run.surface.sides[1:]]).all():
            return bool(f[before] - f[after] > progress.least_gain(f[before], self._first_f, noise=noise[0]))
        return progress.is_made(run.history, before, after, self._first_f, np.inf, noise[0])

    def _hold_frame(self) -> None:
        """A poll whose differences are smaller than the noise shows nothing, so it shrinks no frame."""
        mesh = self._run.mesh
        mesh.set_level(np.maximum(mesh.level, level_of(self._refiner.resolution / mesh.unit)))

    def _centre_poll(self) -> None:
        run = self._run
        assert run.centre is not None
        run.take_unseen()
        run.barrier.clear()
        run.barrier.offer(run.centre)
        run.first_row = len(run.history)
        run.mesh.reset(self._refiner.region.frame)

    def _end_iteration(self) -> None:
        self._count()
        if self._run.nit == self._run.settings.max_iterations:
            raise Stop(Status.MAX_ITERATIONS)
        self._run.check_limits()

    def _count(self) -> None:
        self._run.nit += 1
        if self._after_iteration is not None:
            self._after_iteration(self._run)
