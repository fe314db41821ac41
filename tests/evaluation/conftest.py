import os
import time

import numpy as np
import psutil
import pytest

from madssearch.core.exchange import Request
from madssearch.core.problem import Problem


@pytest.fixture(scope="session")
def make_problem():
    def make(n=2, lower=-100.0, upper=100.0, granularity=0.0, start=0.0, linear=()):
        rows = np.array(linear, dtype=float).reshape(-1, n + 1)
        full = [np.full(n, value, dtype=float) for value in (lower, upper, granularity, 1.0)]
        return Problem(np.full((1, n), start), *full, rows[:, :n], rows[:, n])

    return make


@pytest.fixture
def problem(make_problem):
    return make_problem()


@pytest.fixture(scope="session")
def ask():
    """A request for the points (value, 0)."""

    def request(*values, source="poll"):
        return Request(np.array([[value, 0.0] for value in values]).reshape(-1, 2), source)

    return request


@pytest.fixture(scope="session")
def firsts():
    return lambda evaluations: [evaluation.x[0] for evaluation in evaluations]


@pytest.fixture(scope="session")
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, "the condition never came true"
            time.sleep(0.01)

    return wait


@pytest.fixture(scope="session")
def is_alive():
    def alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return alive


@pytest.fixture
def no_process_left():
    before = set(psutil.Process(os.getpid()).children())
    yield
    assert set(psutil.Process(os.getpid()).children()) <= before
