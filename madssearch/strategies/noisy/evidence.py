"""What the confirming draws prove.

The models have never seen these draws, so they carry none of the luck for which the point was chosen. They
lie at a few points close together. The models supply only the small differences between those points.
A rate of failures is not carried from point to point: only the draws at the design count for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri, ndtri, stdtr, stdtrit

from madssearch.core.arrays import Array, Indices, Mask
from madssearch.engine.result import MESSAGES, Status
from madssearch.problem.problem import Problem
from madssearch.records.history import History
from madssearch.strategies.noisy import tuning
from madssearch.strategies.noisy.rates import Rate
from madssearch.strategies.noisy.replications import Replications
from madssearch.strategies.noisy.surface import Surface

# The variance of the models' differences is taken this many times as large as the models claim.
_VARIANCE_FACTOR = 4.0
# Nor is a slope trusted to better than this share, or its remainder to be smooth.
_SLOPE_ERROR = 0.06
# Draws within this distance, in radii of the region, share their noise.
_SAME_NOISE = 0.7
# The models' own estimate of the noise weighs as much as so many draws. It keeps a rare event from passing
# for none.
_MODEL_DRAWS = 2
# Draws contradict the models if their disagreement has less than this chance. The variance that is ascribed
# to the models then grows in these steps.
_CONTRADICTION, _FURTHER_VARIANCES = 0.01, np.append(0, 4.0 ** np.arange(25))
# The samples that mislead are those that lack the tail, and so show too little of its skew.
_SKEW_FACTOR = 1.7


@dataclass(frozen=True, eq=False)
class Estimate:
    """The means of f and c at x. Each array has an entry for each of them."""

    x: Array
    means: Array
    errors: Array
    noise: Array
    """The standard deviation of one draw."""
    skew: Array
    draws: int
    """How many draws are near x."""
    freedom: float
    is_strained: bool = False
    """Whether the draws at different points contradict the models."""

    def multiples(self, risk: float, signs: Array, sides: Indices, more: float = 0) -> Array:
        """How many standard errors each limit must be cleared by for this risk, after `more` draws.

        Student's quantile, with the correction for skew in Hall, "The bootstrap and Edgeworth expansion".
        """
        plain = -stdtrit(self.freedom + more, risk)
        multiples: Array = plain + self._lean(signs, sides, more) * (2 * plain**2 + 1)
        return multiples

    def risks(self, limits: Array, signs: Array, sides: Indices) -> Array:
        """For each limit, the chance that it is broken: the inverse of `multiples`."""
        errors, lean = self.errors[sides], self._lean(signs, sides, 0)
        cleared = -limits / np.maximum(errors, 1e-30 * np.abs(limits) + 1e-300) - lean
        plain = 2 * cleared / (1 + np.sqrt(1 + 8 * lean * np.maximum(cleared, 0)))
        return np.where(errors > 0, stdtr(self.freedom, -plain), limits > 0)

    def _lean(self, signs: Array, sides: Indices, more: float) -> Array:
        # A long upper tail makes both the mean and the spread of most samples too small.
        lean: Array = (
            _SKEW_FACTOR * np.maximum(signs * self.skew[sides], 0) / (6 * np.sqrt(max(self.draws + more, 1)))
        )
        return lean


@dataclass(frozen=True, eq=False)
class Verdict:
    estimate: Estimate
    limits: Array
    """The means of the inequalities."""
    errors: Array
    misses: Array
    """For each side of an equality, how far its mean is from 0. NaN for the other limits."""
    risk: float
    """A bound on the chance that any of them is broken. NaN before the confirmation."""
    confidence: float
    tally: str = ""
    """With rates among the limits, a sentence on the draws at x."""
    draws_wanted: float = 0
    """With a rate that is not confirmed, how many draws a further test takes."""

    @property
    def is_confirmed(self) -> bool:
        if np.isnan(self.risk):
            return bool(((self.limits <= 0) & (self.errors == 0)).all())
        return self.risk <= 1 - self.confidence

    @classmethod
    def of(cls, estimate: Estimate, history: History, confidence: float, tries: int = 1) -> "Verdict":
        """`tries` is the number of designs that had confirming draws, and 0 if the estimate rests on none."""
        sides, signs = history.sides
        limits = history.as_inequalities(estimate.means[1:])
        risk = tries * float(estimate.risks(limits, signs, sides + 1).sum()) if tries else np.nan
        is_equality = np.bincount(sides, minlength=1)[sides] > 1
        misses = np.where(is_equality, np.abs(estimate.means[sides + 1]), np.nan)
        return cls(estimate, limits, estimate.errors[sides + 1], misses, risk, confidence)

    def message(self, status: Status) -> str:
        reason = "Nothing is left to narrow down." if status == Status.CONVERGED else MESSAGES[status]
        parts = [reason, f"{self._finding()} {self.tally}".strip()]
        return " ".join(parts if self.is_confirmed else parts[::-1]).strip()

    def _finding(self) -> str:
        random, wanted = self.errors != 0, f"{100 * self.confidence:g}%"
        if self.is_confirmed and np.isnan(self.risk):
            return "No fresh draws have confirmed x, so fun may look better than it is."
        if self.is_confirmed:
            draws = f"{self.estimate.draws} fresh draws"
            return f"{draws} confirm the limits with {wanted} confidence." if random.any() else ""
        if (self.limits > tuning.CLEAR * self.errors).any():
            return "No feasible point was found; x is about the least infeasible."
        uncertain = random & ~(self.limits < -4 * self.errors)
        multiple = -ndtri((1 - self.confidence) / max(int(uncertain.sum()), 1))
        text = f"x could not be confirmed to meet the limits with {wanted} confidence."
        if self.draws_wanted == np.inf:
            return f"{text} No number of draws shows that a random output never fails: allow it some share."
        more = int(float(f"{self.draws_wanted:.2g}")) or self._more_draws(multiple, uncertain)
        if (thin := uncertain & np.isfinite(self.misses + self.errors)).any():
            enough = (self.misses + (multiple + 1) * self.errors)[thin].max()
            text += (
                f" A random equality needs a tolerance above its error, such as equality_tol={enough:.2g}."
            )
            if (thin == uncertain).all():
                return f"{text} As it is, that would take about {more:g} more evaluations."
        return f"{text} About {more} more evaluations would do it."

    def _more_draws(self, multiple: float, uncertain: Mask) -> int:
        # A mean within its error of the limit could be anywhere within that error.
        slack = np.maximum(-self.limits, 0.7 * self.errors)[uncertain]
        growth = ((multiple * self.errors[uncertain] / slack) ** 2).max(initial=1.0)
        more = (1.2 * growth - 1) * max(self.estimate.draws, 1)
        return int(float(f"{max(np.nan_to_num(more), tuning.FEWEST_DRAWS):.2g}"))


class Evidence:
    """The confirming draws, filed by their points."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.replications = Replications()
        self._numbers: dict[bytes, int] = {}
        self._points: list[Array] = []

    def add(self, x: Array, outputs: Array | None) -> None:
        """None is a failure."""
        number = self._numbers.setdefault((x + 0.0).tobytes(), len(self._points))
        if number == len(self._points):
            self._points.append(x)
        if outputs is not None:
            self.replications.add(number, outputs)

    def count(self, x: Array) -> int:
        """How many draws at x have worked."""
        return self.replications.count(self._numbers.get((x + 0.0).tobytes(), -1))

    def settings_tried(self, *more: Array) -> int:
        """How many settings of the variables on grids have had draws. Each is a chance to be fooled."""
        on_grid = self._problem.granularity > 0
        return len(
            {
                (x[on_grid] + 0.0).tobytes()
                for x in (*(self._points[n] for n in self.replications.rows), *more)
            }
        )

    def risk_share(self, x: Array | None = None) -> float:
        """That of a rate's test at x, or at a new point: 1/2, 1/6, 1/12 and so on, which sum to 1.

        A point with a few draws has only served to place the design, and is not tested.
        """
        last = len(self._points) if x is None else self._numbers.get((x + 0.0).tobytes(), len(self._points))
        place = 1 + sum(self.replications.count(number) > tuning.FEWEST_DRAWS for number in range(last))
        return 1 / (place * (place + 1))

    def failures(self, x: Array, rate: Rate) -> int:
        draws = self.replications.of(self._numbers[(x + 0.0).tobytes()])
        return int(np.count_nonzero(draws[:, rate.column] > 0))

    def _rate_verdict(
        self, estimate: Estimate, history: History, confidence: float, rates: Sequence[Rate]
    ) -> Verdict:
        """All tests must pass, so a design that breaks a limit passes only if the test of that one errs."""
        x, columns, draws = estimate.x, [rate.column for rate in rates], self.count(estimate.x)
        failures, share = [self.failures(x, rate) for rate in rates], self.risk_share(x)
        means, errors = estimate.means.copy(), estimate.errors.copy()
        means[columns], errors[columns] = -1.0, 0.0
        without_rates = replace(estimate, means=means, errors=errors)
        others = Verdict.of(without_rates, history, confidence, self.settings_tried())
        for rate, count in zip(rates, failures, strict=True):
            # By Laplace's rule, a run of draws without a failure still leaves an error.
            gap, chance = rate.failed - rate.passed, (count + 1) / (draws + 2)
            means[rate.column] = rate.passed + gap * count / draws
            errors[rate.column] = gap * np.sqrt(chance * (1 - chance) / draws)
        risk = max(rate.risk(count, draws) for rate, count in zip(rates, failures, strict=True)) / share
        if draws <= tuning.FEWEST_DRAWS and not np.array_equal(x, self._points[-1]):
            risk = 1.0
        fewest = max(rate.fewest_draws((1 - confidence) * self.risk_share()) for rate in rates)
        return replace(
            Verdict.of(replace(estimate, means=means, errors=errors, draws=draws), history, confidence),
            risk=max(risk, others.risk),
            tally=f"Pass/fail limits broke in {' and '.join(map(str, failures))} of the {draws} draws at x.",
            draws_wanted=fewest / tuning.CONFIRM_SHARE if risk > 1 - confidence else 0,
        )

    def best(self, surface: Surface, confidence: float, rates: Sequence[Rate] = ()) -> Verdict | None:
        """The confirmed point with the lowest f, or else the one nearest to being confirmed."""
        estimates = [self.estimate(surface, self._points[number]) for number in self.replications.rows]
        tries = self.settings_tried()
        verdicts = [
            self._rate_verdict(each, surface.history, confidence, rates)
            if rates
            else Verdict.of(each, surface.history, confidence, tries)
            for each in filter(None, estimates)
        ]

        def order(verdict: Verdict) -> tuple[float, float, float]:
            if verdict.is_confirmed:
                excess = max(verdict.risk - tuning.RISK_SPENT * (1 - confidence), 0) * (not rates)
                return 0, excess, verdict.estimate.means[0] + verdict.estimate.errors[0]
            broken = np.maximum(verdict.limits + verdict.errors, 0) / (surface.slopes[1:] + 1e-100)
            return 1, float(np.linalg.norm(broken)), verdict.risk

        return min(verdicts, key=order, default=None)

    def estimate(self, surface: Surface, x: Array) -> Estimate | None:
        """By generalised least squares, from the points with x's values on the grids, if there are any."""
        on_grid, numbers = self._problem.granularity > 0, self.replications.rows
        points = np.reshape([self._points[number] for number in numbers], (-1, x.size))
        same = np.asarray((points == x)[:, on_grid].all(axis=1))
        if not same.any():
            return None
        numbers, model = numbers[same], surface.model
        z, here = surface.region.coordinates(points[same]), surface.region.coordinates(x)
        elsewhere = np.asarray((points[same] != x).any(axis=1, keepdims=True))
        seen, steps = self.replications.means(numbers), (z - here) * elsewhere
        near = np.linalg.norm(steps, axis=1) <= max(_SAME_NOISE, np.linalg.norm(steps, axis=1).min())
        variance, skew, freedom = self._noise(numbers[near], model.noise(here[None])[0])
        carried = seen.values + (model.predict(here[None]) - model.predict(z)) * elsewhere
        rough = (
            model.remainder(np.eye(1, here.size))[0] + (_SLOPE_ERROR * surface.slopes[: variance.size]) ** 2
        )
        covariances = _VARIANCE_FACTOR * model.covariance_of_changes(z, here) + rough[:, None, None] * (
            steps @ steps.T
        )
        covariances += rough[:, None, None] * np.diag((steps**2).sum(axis=1) ** 2)
        (means, errors), is_strained = np.empty((2, variance.size)), False
        for j, covariance in enumerate(covariances):
            if variance[j] == 0:
                nearest = np.linalg.norm(steps, axis=1).argmin()
                means[j], errors[j] = (
                    carried[nearest, j],
                    covariance[nearest, nearest] * elsewhere[nearest, 0],
                )
                continue
            lengths = (steps**2).sum(axis=1)
            means[j], share, fits = _pooled(carried[:, j], variance[j], seen.counts, covariance, lengths)
            errors[j], is_strained = share, is_strained or not fits
        return Estimate(
            x,
            means,
            np.sqrt(errors),
            np.sqrt(variance),
            skew,
            int(seen.counts[near].sum()),
            freedom,
            is_strained,
        )

    def _noise(self, numbers: Indices, modelled: Array) -> tuple[Array, Array, float]:
        """The variance of a draw, its skewness, and the variance's degrees of freedom."""
        seen = self.replications.means(numbers)
        spread = np.vstack(
            [self.replications.of(n) - mean for n, mean in zip(numbers, seen.values, strict=True)]
        )
        freedom = float((seen.counts - 1).sum()) + _MODEL_DRAWS
        variance = (seen.squares.sum(axis=0) * self.replications.varies + _MODEL_DRAWS * modelled) / freedom
        skew = ((spread / np.sqrt(variance + 1e-300)) ** 3 * (variance > 0)).sum(axis=0) / freedom
        copies = self.replications.copies()
        return variance * copies, skew, max(freedom / copies, _MODEL_DRAWS)


def _pooled(
    values: Array, variance: float, counts: Array, model_error: Array, lengths: Array
) -> tuple[float, float, bool]:
    """One mean of the values carried from each point, its variance, and whether they agreed at once.

    While they do not, each gets a further error, whose variance is in proportion to its squared distance.
    """
    for more in _FURTHER_VARIANCES:
        covariance = model_error / variance + np.diag(1 / counts + more * lengths)
        weights = np.linalg.solve(covariance, np.ones(values.size))
        mean = weights @ values / weights.sum()
        misfit = (values - mean) @ np.linalg.solve(covariance, values - mean) / variance
        if values.size == 1 or misfit <= chdtri(values.size - 1, _CONTRADICTION if more == 0 else 0.5):
            break
    return float(mean), float(variance / weights.sum()), bool(more == 0)
