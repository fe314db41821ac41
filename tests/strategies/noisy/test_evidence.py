import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from madssearch.strategies.noisy.evidence import Estimate, _pooled

UPPER, FIRST = np.ones(1), np.zeros(1, dtype=int)


def estimate_of(draws, skew):
    count, spread = len(draws), draws.std(ddof=1, keepdims=True)
    mean = draws.mean(keepdims=True)
    return Estimate(np.zeros(1), mean, spread / count**0.5, spread, np.array([skew]), count, count - 1)


def test_without_skew_the_risk_is_the_p_value_of_students_test():
    draws = np.random.default_rng(0).normal(-0.3, 1, 25)
    estimate, test = estimate_of(draws, 0.0), stats.ttest_1samp(draws, 0, alternative="less")
    assert estimate.risks(estimate.means, UPPER, FIRST)[0] == pytest.approx(test.pvalue)


@given(risk=st.floats(1e-4, 0.4), skew=st.floats(-3, 3))
def test_a_margin_leaves_the_risk_that_it_was_made_for(risk, skew):
    estimate = estimate_of(np.arange(30.0), skew)
    margin = estimate.multiples(risk, UPPER, FIRST) * estimate.errors
    assert estimate.risks(-margin, UPPER, FIRST)[0] == pytest.approx(risk, rel=1e-5)


def test_a_long_upper_tail_does_not_pass_for_feasible():
    """The true mean is on the limit. Student's test alone is fooled 10% of the time."""
    samples = np.random.default_rng(1).exponential(size=(3000, 30)) - 1
    estimates = map(estimate_of, samples, stats.skew(samples, axis=1))
    fooled = np.mean([each.risks(each.means, UPPER, FIRST)[0] <= 0.05 for each in estimates])
    assert 0.04 < fooled < 0.078


def test_draws_carried_by_a_wrong_model_do_not_outvote_those_at_the_point():
    counts, lengths, no_doubt = np.array([50.0, 200, 200]), np.array([0, 0.5, 1]), np.zeros((3, 3))
    mean, variance, agreed = _pooled(np.array([1.0, -3, -5]), 1.0, counts, no_doubt, lengths)
    assert not agreed and mean == pytest.approx(1, abs=0.1) and variance == pytest.approx(1 / 50, rel=0.1)
    assert _pooled(np.array([1.1, 1, 0.95]), 1.0, counts, no_doubt, lengths)[1:] == (
        pytest.approx(1 / 450),
        True,
    )
