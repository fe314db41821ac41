from itertools import product

import numpy as np

from madssearch.frontends.inputs import make_problem
from madssearch.problem.labels import Labels

LABELS = Labels(make_problem([1, 0.5, -1], [(1, 3), (0, 1), (-1, 2)], categorical=[0, 2]))
CHOICES = list(product(range(1, 4), range(-1, 3)))


def test_every_other_label_is_a_neighbour():
    expected = [choice for choice in CHOICES if (choice[0] == 1) != (choice[1] == 2)]
    assert sorted(map(tuple, LABELS.neighbours((1.0, 2.0)))) == expected


def test_few_choices_are_listed_and_many_are_sampled():
    rng = np.random.default_rng(0)
    assert list(map(tuple, LABELS.around((1.0, 2.0), rng))) == CHOICES
    many = Labels(make_problem(np.zeros(40), [(0, 9)] * 40, categorical=range(40)))
    changed = np.count_nonzero(many.around((0.0,) * 40, rng), axis=1)
    assert len(changed) <= 2000 and (changed == 2).any() and (changed > 30).any()


def test_a_spread_gives_each_label_its_share():
    for column in LABELS.spread(12, np.random.default_rng(0)).T:
        assert np.ptp(np.unique(column, return_counts=True)[1]) == 0
