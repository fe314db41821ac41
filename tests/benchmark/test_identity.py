from types import SimpleNamespace

import pytest

from madssearch.benchmark.identity import describe


def nested(value, depth):
    return nested([value], depth - 1) if depth else value


@pytest.mark.parametrize("depth", range(10))
def test_an_object_is_described_however_deep_it_lies(depth):
    described = repr(describe(nested(SimpleNamespace(step=0.125), depth)))
    assert ("0.125" in described) == (depth < 5)
