import pytest

from madssearch import AutoSearch


def test_a_bad_option_is_refused():
    with pytest.raises(ValueError, match="restarts"):
        AutoSearch(restarts="no")
