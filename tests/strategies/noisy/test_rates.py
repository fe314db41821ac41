import numpy as np
import pytest
from scipy import stats

from madssearch import minimize
from madssearch.strategies.noisy.rates import Rate


def run(seed, allowed=0.1, **options):
    """A part fails if its strength, x plus a scatter of 0.1, is below 1."""
    rng = np.random.default_rng(seed)

    def part(x):
        return x[0], [float(x[0] + rng.normal(0, 0.1) < 1) - allowed]

    return minimize(part, [1.05], bounds=[(0.8, 1.8)], noisy=True, seed=seed, **options)


def test_the_risk_is_that_of_the_exact_binomial_test():
    rate = Rate(1, -0.2, 1.8)
    assert rate.risk(3, 80) == pytest.approx(stats.binomtest(3, 80, 0.1, "less").pvalue)
    assert rate.risk(0, 28) > 0.05 > rate.risk(0, 29) and rate.fewest_draws(0.05) == 29


def test_a_design_at_the_target_passes_nine_times_in_ten():
    rate = Rate(1, -0.05, 0.95)
    failures = np.random.default_rng(0).binomial(200, rate.target(0.05, 200), 2000)
    assert np.mean([rate.risk(count, 200) <= 0.05 for count in failures]) == pytest.approx(0.9, abs=0.02)


def test_a_rate_is_confirmed_by_the_draws_at_the_design():
    confirmed = [result for seed in (0, 1, 7) if (result := run(seed, max_evals=150)).success]
    assert len(confirmed) >= 2
    for result in confirmed:
        history = result.history
        draws = history.c[(history.x[:, 0] == result.x[0]) & (history.source == "confirm"), 0]
        assert stats.binomtest(int((draws > 0).sum()), draws.size, 0.1, "less").pvalue <= 0.05
        assert result.constr[0] == pytest.approx(draws.mean()) and result.constr_se[0] > 0
        assert 1 + 0.1 * stats.norm.ppf(0.9) < result.x[0] < 1.6


@pytest.mark.parametrize(("allowed", "words"), [(0.001, "more evaluations"), (0.0, "No number of draws")])
def test_a_rate_that_the_budget_cannot_show_is_not_confirmed(allowed, words):
    results = [run(seed, allowed, max_evals=60) for seed in range(2)]
    tested = [result for result in results if "Pass/fail" in result.message]
    assert tested and not any(result.success for result in tested)
    assert any(words in result.message for result in tested)
