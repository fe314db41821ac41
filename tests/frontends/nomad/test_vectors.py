import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from madssearch.frontends.nomad.lines import Parameters
from madssearch.frontends.nomad.vectors import read_vector

INF = np.inf
THREE = "DIMENSION 3\n"


@pytest.mark.parametrize(
    ("lines", "lower"),
    [
        ("(-1 2 3)", [-1, 2, 3]),
        ("* 0", [0, 0, 0]),
        ("( -10 - 5 )", [-10, -INF, 5]),
        ("[ -inf 1e0 - ]", [-INF, 1, -INF]),
        ("0-1 -5\nLOWER_BOUND 2 4", [-5, -5, 4]),
        ("* 1\nLOWER_BOUND 1 2", [1, 2, 1]),
    ],
)
def test_vectors_are_read_as_nomad_reads_them(job, lines, lower):
    assert job(f"{THREE}X0 * 9\nLOWER_BOUND {lines}").problem.lower.tolist() == lower


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=6),
    st.sampled_from(["", " "]),
)
def test_any_vector_is_read_exactly(values, gap):
    parameters = Parameters.from_list([f"X0 ({gap}{' '.join(map(repr, values))}{gap})"])
    assert read_vector(parameters.all("X0"), np.zeros(len(values))).tolist() == values
