import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from madssearch.core.text import decode, decode_log, read_number, write_number, write_short_number


@given(st.floats(allow_nan=False))
def test_a_written_number_reads_back_exactly(value):
    assert read_number(write_number(value)) == value


@given(st.floats(allow_nan=False))
@example(7.302535485473438e-06)
@example(-1.2345678901234567e-100)
@example(-0.00012345678901234567)
@example(1.7976931348623157e308)
def test_a_short_number_fits_twenty_characters(value):
    assert float(write_short_number(value)[:20]) == pytest.approx(value, rel=1e-12, abs=0)


def test_a_short_number_loses_its_noise_and_no_digit_that_fits():
    values = [0.1 + 0.2, 2.9999999999999996, 1.9999999999999998e-05, 3.141592653589793]
    assert [write_short_number(value) for value in values] == ["0.3", "3.0", "2e-05", "3.141592653589793"]


def test_line_ends_of_every_kind_are_one_break():
    assert decode(b"a\r\nb\r\r\nc\r\rd\n") == "a\nb\nc\n\nd\n"


def test_a_log_may_mix_encodings():
    assert decode_log("20 °C\n".encode("cp1252") + "\u22125 µW\n".encode()) == "20 °C\n\u22125 µW\n"
