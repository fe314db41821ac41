from hypothesis import given
from hypothesis import strategies as st

from madssearch.core.text import read_number, write_number


@given(st.floats(allow_nan=False))
def test_a_written_number_reads_back_exactly(value):
    assert read_number(write_number(value)) == value
