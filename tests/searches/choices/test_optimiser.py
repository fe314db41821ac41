from unittest import mock

import numpy as np
import pytest

from madssearch.searches.choices.optimiser import MixedAcquisitionOptimiser
from search_states import run_from

OFFSETS = np.array([3.0, 0.0, 6.0])
# The minimum of each label is at 1, where no point is known.
KNOWN = [[x, label] for x in (-4.5, -3, -1.5, 3.5, 5) for label in range(3)]
seeds = pytest.mark.parametrize("seed", range(2))


def bowls(x):
    return 0.2 * (x[0] - 1) ** 2 + OFFSETS[int(x[1])]


def optimiser(fun=bowls, **options):
    """On the state that the run gives it, since a search sees only one label at a time."""
    stopping = mock.patch.object(MixedAcquisitionOptimiser, "__init__", side_effect=InterruptedError)
    with stopping as built, pytest.raises(InterruptedError):
        run_from(fun, KNOWN, "auto", bounds=[(-5, 5), (0, 2)], categorical=[1], **options)
    return MixedAcquisitionOptimiser(*built.call_args.args)


@seeds
def test_the_first_proposal_is_near_the_minimum_of_the_best_label(seed):
    ((x, label),) = optimiser(seed=seed).propose(1, 1.0)
    assert label == 1 and x == pytest.approx(1, abs=0.7)


@seeds
def test_proposals_are_distinct_and_keep_to_the_choices_given(seed):
    points = optimiser(seed=seed).propose(3, 1.0, np.array([[0.0], [2.0]]))
    assert len(np.unique(points, axis=0)) == 3 and set(points[:, 1]) <= {0, 2}


def test_points_are_ordered_by_what_their_labels_gain():
    assert optimiser().order(np.array([[1.0, 0], [1, 1], [1, 2]])).tolist() == [1, 0, 2]


@pytest.mark.parametrize("bad", [None, (0.0, [1.0])], ids=["fails", "infeasible"])
def test_a_label_that_never_works_comes_after_one_that_does(bad):
    def fun(x):
        return (bowls(x), [-1.0]) if x[1] != 1 else bad and (bowls(x), bad[1])

    assert optimiser(fun).order(np.array([[1.0, 1], [1, 0]])).tolist() == [1, 0]
