import numpy as np
import pytest

import madssearch


@pytest.mark.parametrize(
    ("line", "points_per_poll"), [("DIRECTION_TYPE ORTHO 2N", 8), ("DIRECTION_TYPE ORTHO N+1 NEG", 5)]
)
def test_nomad_lines_reach_the_poll(line, points_per_poll):
    sizes = []
    madssearch.minimize(
        lambda x: float(x @ x),
        [0.0] * 4,
        search=lambda state: sizes.append(len(state.history)),
        max_evals=30,
        nomad=[line],
    )
    assert set(np.diff(sizes)) == {points_per_poll}
