import pytest

from kinked_data import highest, sample_of
from madssearch.models.local.splits import Prior


def test_the_true_labels_are_more_likely_than_any_with_one_point_moved_and_than_a_smooth_model():
    sample, labels, smooth = sample_of(highest, seed=0)
    true = sample.split(labels, Prior()).tuned()
    assert true.cost < smooth.cost[0] - 10
    for point in range(len(labels)):
        moved = labels.copy()
        moved[point] = (moved[point] + 1) % 3
        assert true.cost < sample.split(moved, true.prior).cost


def test_wrong_labels_are_put_right():
    sample, labels, _ = sample_of(highest, seed=1)
    true, wrong = sample.split(labels, Prior()), labels.copy()
    wrong[[4, 11]] = (wrong[[4, 11]] + 1) % 3
    assert sample.split(wrong, Prior()).relabelled().labels.tolist() == true.labels.tolist()


def test_the_lowest_of_some_pieces_is_not_taken_for_their_highest():
    above, labels, _ = sample_of(highest, seed=0)
    below = sample_of(lambda points: -highest(points), seed=0)[0]
    assert below.split(labels, Prior()).cost > above.split(labels, Prior()).cost + 10


def test_the_names_of_the_pieces_do_not_matter():
    sample, labels, _ = sample_of(highest, seed=2)
    cost = sample.split(labels, Prior()).cost
    sample.forget()
    assert sample.split(7 - labels, Prior()).cost == pytest.approx(cost)
