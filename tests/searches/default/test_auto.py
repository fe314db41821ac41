import re
from pathlib import Path

import pytest

from madssearch import AutoSearch
from madssearch.searches.default.auto import TRANSITIONS


def test_the_diagram_in_the_manual_is_the_state_machine():
    page = (Path(__file__).parents[3] / "docs" / "default-search.md").read_text(encoding="utf-8")
    arrows = {(mode, after, event) for mode, ways in TRANSITIONS.items() for event, after in ways.items()}
    assert set(re.findall(r"(\w+) --> (\w+): (.+)", page)) == arrows


def test_a_bad_option_is_refused():
    with pytest.raises(ValueError, match="restarts"):
        AutoSearch(restarts="no")
