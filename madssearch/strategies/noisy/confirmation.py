"""Spending the budget that was kept back: draw at the best point, and move it to where the margins just hold.

The rounds get shorter, and so do the moves between them. The last point lies where the draws of all rounds
together put each active limit at the edge of what `confidence` allows. A limit on a rate of failures needs
its draws at one point, so there the point stays for as long as it can still pass.
"""

from dataclasses import dataclass, replace

import numpy as np

from madssearch.core.arrays import Array
from madssearch.engine.run import Steps
from madssearch.records.exchange import CONFIRM
from madssearch.records.ranking import best_first
from madssearch.strategies.noisy import tuning
from madssearch.strategies.noisy.evidence import Estimate, Verdict
from madssearch.strategies.noisy.rates import LogOdds, Rate, find_rates
from madssearch.strategies.noisy.surface import Surface, SurfaceStep
from madssearch.strategies.noisy.view import MeanView

# The shares of the draws left that go into the first round, which finds the models' error, and into later
# ones.
_FIRST_ROUND, _LATER_ROUNDS = 0.15, 0.45
# The point only backs off in the last batches, by so many standard deviations of what they can still change.
_CUSHIONS = {1: 3.0, 2: 1.0, 3: 0.3}
# A limit this many standard errors beyond its margin takes no share of the risk worth counting.
_NEGLIGIBLE_RISK = 1.5
# So many of the best settings of the variables on grids are compared.
_MOST_SETTINGS = 8
# A point is given up after this many failures, unless it has worked.
_TRIES = 3
# A move may always go this far, in radii of the region.
_SHORTEST = 1e-4
# A time limit is planned to be met with this share to spare.
_SPARE_TIME = 0.1
# A multiplier is given if the slopes behind it are known to this share.
_MULTIPLIER_ACCURACY = 0.1
# A setting is amply confirmed at this share of the risk.
_AMPLE = 0.05
# A margin that is missed by this share is met, as the aim and the estimate differ by that much.
_NEARLY = 0.05
# A setting that cannot move and only just meets its margins is confirmed half of the time. So it needs _LUCK
# standard errors to spare, or else gets the tiny miss _UNSURE. One that lacks as many is given up.
_LUCK, _UNSURE = 0.7, 1e-9
# Before a rate's test, up to this share of the draws finds its boundary, in so many rounds, by aiming at
# these rates in turn.
_PLACING_SHARE, _PLACING_ROUNDS, _PLACING_RATES = 0.4, 30, (0.3, 0.05)
# A few more rounds, aimed as the test will be, show the models' errors in other random limits there.
_LAST_ROUNDS = 2
# The point cannot move during that test, so it keeps so many more standard errors from the other limits.
# An exact limit gets this share of its change across the region.
_STAYING_MARGIN, _HAIR = 1.5, 1e-6


@dataclass(frozen=True, eq=False)
class _Candidate:
    x: Array
    f: float
    miss: float
    """How far the margins are from being met, in radii of the region."""
    multipliers: Array | None = None
    might_do: bool = False
    """Whether the margins are met if the estimates have erred on the high side."""


class Confirmation:
    def __init__(self, view: MeanView, wanted: float) -> None:
        """It makes the `wanted` number of draws, if the budget allows."""
        assert view.surface is not None and view.centre is not None
        self._view, self._surface = view, view.surface
        self._end = view.run.nfev + wanted
        view.kept, view.is_confirming = 0.0, True
        self._began = view.run.nfev, view.run.seconds_left
        self._radius = tuning.STEP
        self._has_grids = view.surface.region.has_grids
        self._given_up: list[Array] = []
        self._signs = np.append(1, view.history.sides[1])
        self._rates: list[Rate] = []

    def follow(self) -> Steps[None]:
        view, share = self._view, _FIRST_ROUND
        safe = view.history.x[view.centre]
        candidate = self._choose()
        while (left := self._left()) > 0:
            if find_rates(view.run.archive.history, view.random):
                return (yield from self._test_rates(candidate.x, safe))
            view.multipliers = view.multipliers if candidate.multipliers is None else candidate.multipliers
            count = min(-(-max(int(share * left), 1) // view.batch_size) * view.batch_size, left)
            moved = float(np.linalg.norm(self._surface.region.at(safe).coordinates(candidate.x)))
            if (yield from self._draw(candidate.x, count)):
                if moved and self._estimate(candidate.x).is_strained:
                    self._radius = 0.5 * min(self._radius, moved)
                safe, share = candidate.x, _LATER_ROUNDS
            else:
                self._given_up.append(candidate.x)
                self._radius = 0.5 * moved
                candidate = _Candidate(safe, np.inf, 0.0)
            self._radius = max(self._radius, _SHORTEST)
            view.end_iteration()
            if not self._left():
                break
            candidate = self._candidate_near(candidate.x)
            if candidate.miss > 0 and self._cannot_be_confirmed(candidate):
                candidate = self._choose()
            elif self._is_safe(candidate):
                candidate = self._try_bolder(candidate)

    def _test_rates(self, x: Array, safe: Array) -> Steps[None]:
        view = self._view
        self._rates = find_rates(view.run.archive.history, view.random)
        plan = self._placing_rounds()
        while left := self._left():
            if plan or not self._may_pass(x):
                aim, count = plan.pop(0) if plan else (None, 1)
                x = self._place(x, aim)
            else:
                count = max(tuning.FEWEST_DRAWS + 1, left // 8)
                count += -count % view.batch_size
            if (yield from self._draw(x, min(count, left))):
                safe = x
            else:
                self._given_up.append(x)
                moved = float(np.linalg.norm(self._surface.region.at(safe).coordinates(x)))
                x, self._radius = safe, max(0.5 * moved, _SHORTEST)
            view.end_iteration()

    def _placing_rounds(self) -> list[tuple[float | None, int]]:
        """The aim and the draws of each. The last round begins the test."""
        view = self._view
        risk = (1 - view.confidence) * view.evidence.risk_share()
        needed = max((rate.fewest_draws(risk) for rate in self._rates if rate.allowed), default=0)
        spare = int(min(_PLACING_SHARE * self._left(), self._left() - needed)) * bool(view.problem.free.size)
        has_others = int(view.random[1:].sum()) > len(self._rates)
        last = min(max(spare // tuning.FEWEST_DRAWS, 0), _LAST_ROUNDS) * has_others
        spare -= last * tuning.FEWEST_DRAWS
        count = min(max(spare // _PLACING_ROUNDS, view.batch_size), tuning.FEWEST_DRAWS)
        aims = np.resize(_PLACING_RATES, min(max(spare // count, 0), _PLACING_ROUNDS)).tolist()
        return [*((aim, count) for aim in aims), *[(None, tuning.FEWEST_DRAWS)] * last, (None, 1)]

    def _place(self, x: Array, aim: float | None) -> Array:
        """The best point near x that may fail at the rate `aim`, or else that is likely to pass a test."""
        view, most = self._view, self._radius
        assert view.surface is not None
        risk = (1 - view.confidence) * view.evidence.risk_share()
        targets = {rate: max(aim or 0, rate.target(risk, self._left())) for rate in self._rates}
        model = LogOdds(view.surface, view.run.archive.history, x, targets, view.rng if aim else None)
        # The multipliers of log odds are not those of the rates.
        self._surface, self._radius, view.multipliers = (
            model.on(view.surface),
            min(most, 2 * model.reach),
            None,
        )
        near = self._candidate_near(x)
        best = self._choose(near) if self._has_grids else near
        # The region may have shrunk around a step that it took for exact, far short of where the rate is low.
        self._radius = max(most, 2 * self._radius) if best.miss > 0 else most
        return best.x

    def _may_pass(self, x: Array) -> bool:
        """Whether a test that has begun at x can still succeed, or else no other can."""
        view, evidence, left = self._view, self._view.evidence, self._left()
        risk, next_risk = ((1 - view.confidence) * evidence.risk_share(at) for at in (x, None))
        if not (draws := evidence.count(x)):
            return False
        estimate = self._estimate(x)
        is_broken = self._surface.standard_form(estimate.means) > 0
        is_broken[[0, *(rate.column for rate in self._rates)]] = False
        # Until the test has begun, only an exact limit may move the point. Else luck would choose it.
        if (is_broken & (estimate.noise[self._surface.sides] == 0)).any():
            return False
        if draws <= tuning.FEWEST_DRAWS:
            return True
        if any(rate.risk(evidence.failures(x, rate), draws + left) > risk for rate in self._rates):
            return not any(evidence.failures(x, rate) for rate in self._rates)
        return not is_broken.any() or any(rate.fewest_draws(next_risk) > left for rate in self._rates)

    def _left(self) -> int:
        view = self._view
        left = min(view.evals_left, self._end - view.run.nfev)
        if view.settings.max_time is not None:
            count, seconds = view.run.nfev - self._began[0], self._began[1] - view.run.seconds_left
            affordable = (1 - _SPARE_TIME) * view.run.seconds_left * count / max(seconds, 1e-9)
            left = min(left, affordable if count else tuning.FEWEST_DRAWS * view.batch_size)
        return int(max(left, 0))

    def _draw(self, x: Array, count: int) -> Steps[bool]:
        """Whether x works. The first draws go alone if it might not."""
        view, surface = self._view, self._surface
        tries = _TRIES if view.run.archive.history.failed.any() or surface.flags.any() else 0
        for _ in range(tries):
            if count > 0 and not view.evidence.count(x):
                yield from view.replicate(np.tile(x, (min(view.batch_size, count), 1)), CONFIRM)
                yield from view.wait_for()
                count -= view.batch_size
        if tries and not self._works(x):
            return False
        yield from view.replicate(np.tile(x, (max(min(count, self._left()), 0), 1)), CONFIRM)
        yield from view.wait_for()
        return self._works(x)

    def _works(self, x: Array) -> bool:
        evidence, surface = self._view.evidence, self._surface
        estimate = evidence.estimate(surface, x) if evidence.count(x) else None
        return estimate is not None and not (surface.standard_form(estimate.means) > 0)[surface.flags].any()

    def _choose(self, *more: _Candidate) -> _Candidate:
        def order(candidate: _Candidate) -> tuple[bool, float, float]:
            return any(np.array_equal(candidate.x, x) for x in self._given_up), candidate.miss, candidate.f

        return min([*more, *self._candidates()], key=order)

    def _is_safe(self, candidate: _Candidate) -> bool:
        """Whether a setting of the grids is confirmed so amply that the draws left can go to a bolder one."""
        view = self._view
        if not (self._has_grids and view.random[1:].any() and self._left() >= 2 * tuning.FEWEST_DRAWS):
            return False
        verdict = Verdict.of(self._estimate(candidate.x), view.history, view.confidence)
        return view.evidence.count(candidate.x) > 0 and verdict.risk < _AMPLE * (1 - view.confidence)

    def _try_bolder(self, safe: _Candidate) -> _Candidate:
        view, surface = self._view, self._surface
        untried = [each for each in self._candidates() if view.evidence.estimate(surface, each.x) is None]
        f = surface.model.predict(surface.region.coordinates(safe.x[None]))[0, 0]
        bolder = [each for each in untried if each.might_do and each.f < f - surface.slope_errors[0]]
        return min(bolder, key=lambda candidate: (candidate.miss > _UNSURE, candidate.f), default=safe)

    def _candidates(self) -> list[_Candidate]:
        """Several settings of the variables on grids, each with its best continuous values."""
        view, surface, on_grid = self._view, self._surface, self._view.problem.granularity > 0
        starts = [surface.region.x]
        if self._has_grids:
            rows = surface.rows
            limits = surface.standard_form(view.outputs(rows))
            noise = np.append(0, surface.noise[surface.sides][1:])
            shift = self._margins(self._estimate(surface.region.x), self._left())
            starts.append(surface.move(surface.region.x, tuning.STEP, shift).x)
            for cushion in (0.0, 1.0, 3.0):
                ranked = (limits + shift + cushion * noise) / (surface.slopes + noise + 1e-100)
                starts.extend(view.history.x[rows[best_first(ranked)[:_MOST_SETTINGS]]])
        settings: dict[bytes, Array] = {}
        for start in starts:
            settings.setdefault((start[on_grid] + 0.0).tobytes(), start)
        return [self._candidate_near(x, is_choice=len(settings) > 1) for x in settings.values()]

    def _cannot_be_confirmed(self, candidate: _Candidate) -> bool:
        """Whether the draws left are unlikely to confirm a point that cannot move far enough."""
        surface, left = self._surface, self._left()
        if not self._has_grids or left < tuning.FEWEST_DRAWS / 2:
            return False
        estimate = self._estimate(candidate.x)
        luck = np.sqrt(np.maximum(estimate.errors**2 - self._final_errors(estimate, left) ** 2, 0))
        limits = surface.standard_form(estimate.means) + self._margins(estimate, left)
        return bool((limits > _LUCK * luck[surface.sides])[1:].any())

    def _candidate_near(self, x: Array, *, is_choice: bool = False) -> _Candidate:
        surface, left, batch = self._surface, self._left(), self._view.batch_size
        batches = -(-left // batch)
        start, multipliers = x, None
        for again in range(3):
            estimate = self._estimate(x)
            margins = self._margins(estimate, left)
            final = self._final_errors(estimate, left)
            swing = final**2 / (estimate.noise + 1e-300) * np.sqrt(left)
            margins[1:] += (_CUSHIONS.get(batches, 0.0) * swing * (estimate.noise > 0))[surface.sides][1:]
            if self._rates:
                margins[1:] += (_STAYING_MARGIN * estimate.errors[surface.sides] + _HAIR * surface.slopes)[1:]
            margins = self._within_bands(margins)
            if again == 2:
                break
            predicted = surface.model.predict(surface.region.coordinates(x[None]))[0]
            shift = surface.standard_form(estimate.means) - surface.standard_form(predicted) + margins
            if self._rates or (not again and (batches not in _CUSHIONS or not estimate.draws)):
                move = surface.move(start, self._radius, shift, keep_grids=True)
                x, multipliers = move.x, _multipliers(move, surface)
            else:
                x = surface.back_off(x, self._radius, shift + 1e-9 * surface.slopes)
        limits = surface.standard_form(estimate.means) + margins
        excess = np.maximum(limits - _NEARLY * margins, 0) / (surface.slopes + 1e-100)
        miss = float(np.linalg.norm(excess[1:]))
        if is_choice and miss == 0 and np.array_equal(x, start):
            worst = limits + _LUCK * np.minimum(estimate.errors, 2 * final)[surface.sides]
            miss = _UNSURE * float((worst[1:] > 0).any())
        might_do = bool((limits <= estimate.errors[surface.sides] + _NEARLY * margins)[1:].all())
        return _Candidate(x, float(limits[0]), miss, multipliers, might_do)

    def _estimate(self, x: Array) -> Estimate:
        """On the surface in use, where a rate is an exact constraint."""
        estimate, columns = self._estimate_outputs(x), [rate.column for rate in self._rates]
        is_rate = np.isin(np.arange(estimate.means.size), columns)
        predicted = self._surface.model.predict(self._surface.region.coordinates(x[None]))[0]
        means = np.where(is_rate, predicted, estimate.means)
        return replace(
            estimate, means=means, errors=estimate.errors * ~is_rate, noise=estimate.noise * ~is_rate
        )

    def _estimate_outputs(self, x: Array) -> Estimate:
        """From the confirming draws, or else from the models."""
        view, surface = self._view, self._surface
        if (estimate := view.evidence.estimate(surface, x)) is not None:
            return estimate
        z, row = surface.region.coordinates(x[None]), view.row_of(x)
        means, errors = surface.model.predict(z)[0], np.sqrt(surface.model.variance(z)[0])
        if row is not None and view.replications.count(row):
            means, errors = view.outputs(row), view.errors[row]
        return Estimate(x, means, errors, np.sqrt(surface.model.noise(z)[0]), np.zeros(means.size), 0, 1.0)

    def _final_errors(self, estimate: Estimate, left: int) -> Array:
        """The standard errors once all the draws left have been made at this point."""
        noise = estimate.noise**2
        known = noise / (estimate.errors**2 + 1e-300) if estimate.draws else 0.0
        return np.sqrt(noise / np.maximum(known + left, 1))

    def _margins(self, estimate: Estimate, left: int) -> Array:
        """For each column of `limits`, shared out by Bonferroni's bound among those that are uncertain."""
        surface, risk = self._surface, (1 - self._view.confidence) * tuning.RISK_SPENT
        risk /= self._view.evidence.settings_tried(estimate.x)
        sides, limits = surface.sides, surface.standard_form(estimate.means)
        errors = self._final_errors(estimate, left)[sides]
        errors[0] = 0
        multiples = estimate.multiples(risk, self._signs, sides, left)
        for _ in range(2):
            uncertain = (errors > 0) & (limits > -(multiples + _NEGLIGIBLE_RISK) * errors)
            multiples = estimate.multiples(risk / max(int(uncertain.sum()), 1), self._signs, sides, left)
        # An exact output needs room only for the models' error on the way to a point not yet evaluated.
        room = 2 * estimate.errors * (estimate.noise == 0) * (estimate.draws > 0)
        margins = multiples * errors + room[sides]
        margins[0] = 0
        return self._within_bands(margins)

    def _within_bands(self, margins: Array) -> Array:
        """An equality has no room for more than its tolerance, so it is aimed at 0."""
        problem, most = self._view.problem, np.full(margins.size, np.inf)
        count, bands = len(problem.equalities), 0.9 * np.array(problem.equality_tol)
        most[1 + np.array(problem.equalities, int)] = most[most.size - count :] = bands
        return np.asarray(np.minimum(margins, most))


def _multipliers(move: SurfaceStep, surface: Surface) -> Array:
    """The models' multipliers, where the slopes that they come from are known to `_MULTIPLIER_ACCURACY`."""
    errors = surface.slope_errors[surface.sides]
    is_known = errors < _MULTIPLIER_ACCURACY * surface.slopes
    is_active = move.multipliers > 0
    if not (move.is_feasible and surface.region.is_continuous):
        return np.full(move.multipliers.size - 1, np.nan)
    return np.where(is_active & ~is_known[is_active].all(), np.nan, move.multipliers)[1:]
