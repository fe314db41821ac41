import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Evaluation
from madssearch.records.history import History, append
from madssearch.records.ranking import Progress, Ranking, best_first, merit, violation_count


def history_of(rows):
    history = History(1)
    for row, (f, *c) in enumerate(rows):
        append(history, Evaluation(np.array([float(row)]), Outputs(f, np.array(c, dtype=float)), "start"))
    return history


def test_fewer_violated_constraints_come_before_a_smaller_violation():
    c = np.array([[0.1, 0.1], [9, -1], [3, -1], [-1, -1]])
    assert violation_count(c).argsort().tolist() == [3, 2, 1, 0]


def test_the_order_is_by_what_rules_out_then_violation_however_small_then_f():
    outputs = np.array([[-9, -1], [-5, 1e-200], [3, 0], [2, -4], [-7, 2]])
    assert best_first(outputs, np.array([1, 0, 0, 0, 0])).tolist() == [3, 2, 1, 4, 0]


@given(st.integers(0, 999))
def test_the_answer_is_kept_current_and_the_order_ignores_units(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(0.5, 1, (12, 3))
    rows[rng.random(12) < 0.2, 0] = np.nan
    history = History(1)
    ranking = Ranking(history, [1])
    for row, (f, *c) in enumerate(rows):
        append(history, Evaluation(np.array([float(row)]), Outputs(f, np.array(c)), "start"))
        worked = [k for k in range(row + 1) if np.isfinite(rows[k, 0])]
        expected = min(worked, key=lambda k: (rows[k, 2] > 0, max(*rows[k, 1:], 0), rows[k, 0]), default=None)
        assert ranking.answer == expected
    rescaled = Ranking(history_of(rows * [1e-9, 1e9, 1e-9]), [1])
    assert rescaled.best_first(ranking.good_rows).tolist() == ranking.best_first(ranking.good_rows).tolist()


def test_the_merit_adds_the_penalty_in_either_norm():
    assert [merit(np.array([1.0, 3, 4, -9]), 2, norm) for norm in (1, 2)] == [15, 11]


@pytest.mark.parametrize(
    ("before", "after", "yardsticks", "made"),
    [
        ((10, -1), (8.9, -1), (20,), True),
        ((10, -1), (9.1, -1), (20,), False),
        ((10, -1), (8.9, -1), (20, 7), False),
        ((10, -1), (8.9, -1), (20, np.inf, 2), False),
        ((0, 1), (99, 0.7), (20,), True),
        ((0, 1), (-99, 0.9), (20,), False),
    ],
    ids=["enough", "too little", "behind a rival", "within noise", "less violation", "hardly less"],
)
def test_progress(before, after, yardsticks, made):
    progress = Progress(of_descent=0.1, of_lead=0.5, of_violation=0.2)
    assert progress.is_made(history_of([before, after]), 0, 1, *yardsticks) == made


def ranking_of(c, *equalities):
    history = History(1, *equalities)
    for row in c:
        append(history, Evaluation(np.zeros(1), Outputs(0.0, row), "start"))
    return Ranking(history, ())


def test_the_two_sides_of_a_thin_band_are_known_by_their_constant_sum():
    h, g = np.random.default_rng(0).normal(size=(2, 6))
    c = np.column_stack([h - 1e-3, g - 1, -g - 1, 2 * g, -h - 1e-3, np.full(6, -1e-9)])
    np.testing.assert_allclose(ranking_of(c).tolerances(np.arange(6)), [1e-3, *[np.inf] * 3, 1e-3, np.inf])


def test_a_declared_equality_is_known_from_one_row_however_its_tolerance_is_rounded():
    ranking = ranking_of(np.array([[1e12, 4.0, 0.0]]), [0, 2], [1e-6, 0.5])
    assert ranking.tolerances(np.arange(1)).tolist() == [1e-6, np.inf, np.inf, 1e-6, np.inf]
