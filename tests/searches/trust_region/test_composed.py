import numpy as np
import pytest

from madssearch.searches.trust_region.composed import principal_directions


@pytest.mark.parametrize("rank", [0, 4, 12])
def test_principal_directions_lose_nothing_however_weak(rank):
    rng = np.random.default_rng(rank)
    changes = (rng.normal(size=(12, rank)) * np.geomspace(1, 1e-10, rank)) @ rng.normal(size=(rank, 500))
    columns, basis = principal_directions(changes.copy(), rng.uniform(0.1, 5, 12))
    assert columns @ basis == pytest.approx(changes, abs=1e-11)
    assert rank <= len(basis) <= 12 * bool(rank)
