import os

import numpy as np
import psutil
import pytest

from madssearch.core.exchange import Request


@pytest.fixture(scope="session")
def ask():
    """A request for the points (value, 0)."""

    def request(*values, source="poll"):
        return Request(np.array([[value, 0.0] for value in values]).reshape(-1, 2), source)

    return request


@pytest.fixture(scope="session")
def firsts():
    return lambda evaluations: [evaluation.x[0] for evaluation in evaluations]


@pytest.fixture
def no_process_left():
    before = set(psutil.Process(os.getpid()).children())
    yield
    assert set(psutil.Process(os.getpid()).children()) <= before
