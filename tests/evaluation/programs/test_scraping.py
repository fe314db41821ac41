import re

import numpy as np
import pytest

from madssearch.evaluation.programs.scraping import Found, find_by_default, find_by_pattern


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("m = 1\n  m:2.5D+01 kg\nm: converged\nsum = 3\n# m = 4", 25),
        ("m     =  7.5e+01 at=  1e3", 75),
        ("M = 2;", 2),
        ('m = 1\n{\n "m": 2,\n "n": 3\n}', 2),
        ('{"m": 2}\nm = 3\n{"m": ', 3),
        ('{"m": [1, 2]}', [1, 2]),
        ("m = 1\nm = NaN", np.nan),
        ("m = 1\nm = *****", "*****"),
        ("m = 1\nm = 1,5", "1,5"),
        ("m = 10k", "10k"),
        ("m = 1 234.5", "1 234.5"),
    ],
)
def test_the_last_value_counts_and_a_doubtful_one_stays_text(text, value):
    np.testing.assert_equal(find_by_default(text, ["m"])["m"].value, value)


def test_other_outputs_come_along_but_not_the_chatter():
    text = 'Total time = 3\nTotal mass = 4\nv(out) = 1\nat: 12:30\n{"wing": {"lift": 2}}\n'
    assert list(find_by_default(text, ["Total mass"])) == ["Total mass", "v(out)", "wing.lift"]
    found = find_by_default("".join(f"node{i} = {i}\n" for i in range(5000)), ["node4999"])
    assert len(found) < 300 and found["node4999"] == Found(4999, 5000)


def test_a_pattern_gives_its_last_match():
    assert find_by_pattern("a 1\na 2\nb 3", re.compile(r"a (\S+)")) == Found(2, 2)
    assert find_by_pattern("b 3", re.compile(r"a (\S+)")) is None
