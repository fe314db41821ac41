"""Which choice of labels gets the next evaluations. docs/choices.md explains it on a page.

Without a guide this is an extended poll: each neighbour of the best choice is polled until it falls behind.
"""

from collections import Counter
from collections.abc import Callable
from itertools import cycle

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.engine.protocol import SearchState
from madssearch.engine.result import Status
from madssearch.engine.run import Run, Steps, Stop
from madssearch.problem.labels import Choice, Labels
from madssearch.records.ranking import Progress
from madssearch.strategies.categorical.branch import Branch
from madssearch.strategies.mads.phase_one import Loop

SOURCE = "choices"

# The leader's first turn leaves the last digits for later, as it may yet lose its lead.
_ROUGHLY, _FINELY = Progress(of_descent=1e-3, of_violation=0.1), Progress(of_descent=1e-7, of_violation=0.01)
# A challenger must close this share of its gap to the leader, or of its violation, to keep its turn.
_CATCHING_UP = Progress(of_descent=1e-4, of_lead=0.15, of_violation=0.15)
# A turn ends after this many (n + 1) evaluations without progress: one set for slopes, and one for steps.
_PATIENCE = 2
# In batches a turn needs at least this many, for the same reason.
_LEAST_BATCHES = 3
# The guide's doubts take turns. A model of mostly poor points doubts too much to tell the good ones apart.
_DOUBTS, _DOUBT_AFRESH = (1.0, 0.25), 3.0
# A challenger begins with this many of the guide's points. What other choices have taught often leads further
# than a descent's first points do.
_GUIDED_STEPS = 3
# The most rounds that are sat out. The guide learns from each challenger, and the leader does not.
_LONGEST_REST = {"guide": 1, "leader": 4}
# A challenger whose frame is still this share of the first was on its way, and its next visit goes on there.
_UNSETTLED = 0.05
# Rounds in a row without a new point or challenger, after which a finite space counts as used up.
_EMPTY_ROUNDS = 20


class Tournament:
    def __init__(self, run: Run, loop: Loop, after_iteration: Callable[[Run], None] | None) -> None:
        self._run, self._loop, self._after_iteration = run, loop, after_iteration
        self._history, self._ranking, self._labels = run.history, run.barrier.ranking, Labels(run.problem)
        make_guide = run.settings.guide
        self._guide = make_guide and make_guide(SearchState(run, run.rng))
        self._first_f = float(run.history.f[self._ranking.good_rows[0]])
        self._others = run.problem.free.size - len(self._labels.variables)
        self._branch: Branch | None = None
        """The latest to have led. It is paused while others have their turns."""
        self._visits: Counter[Choice] = Counter()
        self._swapped: set[Choice] = set()
        self._unsettled: set[Choice] = set()
        self._rests: dict[str, tuple[int, int, int]] = {}
        """The best row before its last turn, its turns in vain, and the round of that turn."""
        self._rounds, self._kinds = 0, cycle(("runner-up", "neighbours", "any", "neighbours"))

    def close(self) -> None:
        if self._branch is not None:
            self._branch.close()

    def play(self) -> Steps[None]:
        """Ends by raising `Stop`."""
        run, empty = self._run, 0
        if self._guide:
            yield from self._try(self._guide.opening(), SOURCE, until_gain=False)
        while empty < _EMPTY_ROUNDS:
            size, self._rounds = self._size + len(self._visits), self._rounds + 1
            yield from self._unless_resting("guide", self._follow_guide())
            yield from self._unless_resting("leader", self._lead())
            if (yield from self._swap()):
                continue
            if len(challengers := self._challengers()):
                yield from self._challenge(challengers)
            elif not (yield from self._finish()):
                break
            empty = empty + 1 if self._size + len(self._visits) == size else 0
            if empty and len(run.pending):
                yield from run.wait()
        raise Stop(Status.FTOL_REACHED if self._run.settings.ftol else Status.CONVERGED)

    @property
    def _size(self) -> int:
        return len(self._history) + len(self._run.pending)

    @property
    def _best(self) -> Array:
        return np.array(self._history.x[self._ranking.best])

    @property
    def _leader(self) -> Choice:
        return self._labels.of(self._best)

    def _unless_resting(self, name: str, turn: Steps[None]) -> Steps[None]:
        """After each turn in vain, one more round is sat out, until somebody finds a better point."""
        best, in_vain, last_round = self._rests.get(name, (self._ranking.best, 0, 0))
        if _ROUGHLY.is_made(self._history, best, self._ranking.best, self._first_f):
            in_vain = 0
        if self._rounds > last_round + min(in_vain, _LONGEST_REST[name]):
            best = self._ranking.best
            yield from turn
            self._rests[name] = best, in_vain + 1, self._rounds

    def _follow_guide(self) -> Steps[None]:
        run, mark, since = self._run, self._ranking.best, self._size
        limit, doubts = max(_PATIENCE * (run.problem.free.size + 1), 2 * run.batch_size), cycle(_DOUBTS)
        while self._guide and self._size - since < limit:
            size = self._size
            yield from self._try(self._guide.propose(run.batch_size, next(doubts)), SOURCE)
            if self._size == size:
                return
            if _ROUGHLY.is_made(self._history, mark, self._ranking.best, self._first_f):
                mark, since = self._ranking.best, self._size

    def _leading_branch(self) -> Branch:
        if self._branch is None or self._ranking.best not in self._branch.rows:
            self.close()
            self._branch = Branch(self._run, self._loop, self._best, self._rows_of(self._leader))
            self._visits[self._leader] = max(self._visits[self._leader], 1)
        return self._branch

    def _lead(self) -> Steps[None]:
        branch = self._leading_branch()
        yield from self._turn(branch, _FINELY if branch.turns else _ROUGHLY, _PATIENCE)

    def _swap(self) -> Steps[bool]:
        """Once for each leader, change one label of the best point at a time. Say whether it was due."""
        if self._leader in self._swapped:
            return False
        self._swapped.add(self._leader)
        yield from self._try(self._neighbours(), "poll")
        return True

    def _neighbours(self) -> Array:
        choices = self._run.rng.permutation(self._labels.neighbours(self._leader))
        points = self._labels.put(self._best, choices)
        return points[self._guide.order(points)] if self._guide and self._run.settings.order else points

    def _challengers(self) -> Array:
        """In turn: the runner-up, the leader's least visited neighbours, and the least visited of all."""
        run, leader = self._run, self._leader
        kind = next(self._kinds) if run.may_restart else "neighbours"
        if kind == "runner-up" and (runner_up := self._runner_up()):
            return np.array([runner_up])
        choices = self._labels.around(leader, run.rng) if kind == "any" else self._labels.neighbours(leader)
        choices = choices[(choices != leader).any(axis=1)]
        visits = np.array([self._visits[tuple(choice)] for choice in choices.tolist()])
        return np.asarray(choices[visits == (visits.min() if run.may_restart else 0)])

    def _runner_up(self) -> Choice | None:
        """By the place of its best point among the choices', which counts double for each visit so far."""
        ranked = self._ranking.best_first(self._ranking.good_rows)
        choices = list(dict.fromkeys(map(self._labels.of, self._history.x[ranked])))[1:]
        costs = np.log2(1 + np.arange(len(choices))) + [self._visits[choice] for choice in choices]
        return choices[int(costs.argmin())] if choices and self._others else None

    def _approach(self, choices: Array) -> Steps[Array]:
        """Pick one of the choices, and evaluate a start for it."""
        run = self._run
        start = self._labels.put(self._best, run.rng.permutation(choices)[:1])
        if self._guide is not None:
            resumes = self._resumes(self._labels.of(start[0]))
            proposed = self._guide.propose(1, min(_DOUBTS) if resumes else _DOUBT_AFRESH, choices)
            start = proposed if len(proposed) else start
        yield from self._try(start, SOURCE)
        choice = self._labels.of(start[0])
        for _ in range(min(self._others, _GUIDED_STEPS) if self._resumes(choice) else 0):
            if self._guide is not None:
                yield from self._try(
                    self._guide.propose(run.batch_size, min(_DOUBTS), np.array([choice])), SOURCE
                )
        while run.is_running(start[0]):
            yield from run.wait()
        return np.array(start[0])

    def _resumes(self, choice: Choice) -> bool:
        """Whether its next visit goes on from its best point, or else looks for another basin."""
        return not self._visits[choice] or choice in self._unsettled

    def _challenge(self, choices: Array) -> Steps[None]:
        """Tune the other variables to one of the choices, for as long as it catches up."""
        run, start = self._run, (yield from self._approach(choices))
        choice = self._labels.of(start)
        visits, resumes = self._visits[choice], self._resumes(choice)
        self._visits[choice] += 1
        self._unsettled.discard(choice)
        rows, row = self._rows_of(choice), run.row_of(start)
        if not resumes and row is not None and not self._history.failed[row]:
            # To stay at this start, the branch must not know of better points.
            ranked = self._ranking.best_first(rows[~self._history.failed[rows]])
            rows = np.setdiff1d(rows, ranked[: np.argmax(ranked == row)])
        branch = Branch(run, self._loop, start, rows)
        try:
            # Without a budget this is its only turn.
            patience = _PATIENCE + (visits if run.may_restart else _PATIENCE)
            yield from self._turn(branch, _CATCHING_UP, patience)
            shares = (branch.run.frame_size / run.problem.scale)[run.problem.granularity == 0]
            if not (visits and resumes) and not branch.run.restarts and (shares > _UNSETTLED).any():
                self._unsettled.add(choice)
            if self._ranking.best in branch.rows:
                branch, self._branch = self._branch or branch, branch
        finally:
            if branch is not self._branch:
                branch.close()

    def _finish(self) -> Steps[bool]:
        """Let the leader converge, and say whether a neighbour of its last point is better still."""
        run, branch = self._run, self._leading_branch()
        while not branch.ended:
            yield from self._step(branch)
        best = self._ranking.best
        yield from self._try(self._neighbours(), "poll")
        while len(run.pending):
            yield from run.wait()
        return self._ranking.best != best

    def _turn(self, branch: Branch, progress: Progress, patience: int) -> Steps[None]:
        history, best = self._history, self._ranking.best
        rival = float(history.f[best]) if history.maxcv[best] == 0 else np.inf
        limit = max(patience * (self._others + 1), _LEAST_BATCHES * self._run.batch_size)
        branch.turns += 1
        mark, near_miss, since = self._best_of(branch.rows), np.inf, len(branch.rows)
        while not branch.ended and len(branch.rows) - since <= limit:
            known = len(branch.rows)
            yield from self._step(branch)
            row = self._best_of(branch.rows)
            if row is not None and (
                mark is None or progress.is_made(history, mark, row, self._first_f, rival)
            ):
                mark, since = row, len(branch.rows)
            # A descent may close in on a better point from outside the constraints.
            for new in branch.rows[known:]:
                gains = rival - history.f[new] > progress.least_gain(rival, self._first_f)
                if gains and 0 < history.maxcv[new] < near_miss / 2:
                    near_miss, since = history.maxcv[new], len(branch.rows)

    def _step(self, branch: Branch) -> Steps[None]:
        nit = branch.run.nit
        yield from branch.step()
        self._run.update_barrier()
        if branch.run.nit > nit:
            self._end_iteration()

    def _try(self, points: Array, source: str, *, until_gain: bool = True) -> Steps[bool]:
        """Evaluate the new points in their order, and say whether one is the best."""
        run, best, size = self._run, self._ranking.best, self._size
        while len(missing := points[run.is_new(points)]) and not (until_gain and self._ranking.best != best):
            yield from run.evaluate(missing[: run.batch_size], source)
            run.update_barrier()
        if self._size > size:
            self._end_iteration()
        return self._ranking.best != best

    def _end_iteration(self) -> None:
        self._run.nit += 1
        if self._after_iteration is not None:
            self._after_iteration(self._run)

    def _rows_of(self, choice: Choice) -> Indices:
        return np.flatnonzero(self._labels.match(self._history.x, choice))

    def _best_of(self, rows: list[int]) -> int | None:
        good = np.array(rows, dtype=np.intp)[~self._history.failed[rows]]
        return int(self._ranking.best_first(good)[0]) if len(good) else None
