import gc
import weakref

import numpy as np
import pytest

from kinked_data import highest, sample_of
from madssearch.models.local.labelling import best_split
from madssearch.models.local.splits import Prior


def search(sample, smooth):
    unknown = np.full(len(sample.points), -1)
    return best_split(sample, unknown, Prior(), 4, smooth.cost[0], np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(4))
def test_the_pieces_are_found_from_the_values_alone(seed):
    sample, labels, smooth = sample_of(highest, seed)
    found = search(sample, smooth).labels
    assert ((found[:, None] == found) == (labels[:, None] == labels)).all()


def test_a_search_leaves_nothing_for_the_garbage_collector():
    sample, _, smooth = sample_of(highest, 0)
    alive = weakref.ref(sample)
    gc.disable()
    try:
        search(sample, smooth)
        del sample
        assert alive() is None
    finally:
        gc.enable()
