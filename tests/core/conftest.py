import os
from pathlib import Path

import numpy as np
import pytest


class Counted:
    """A function that remembers its arguments."""

    def __init__(self, fun):
        self.fun, self.points = fun, []

    def __call__(self, x, *args):
        self.points.append(np.array(x))
        return self.fun(x, *args)


@pytest.fixture
def counted():
    return Counted


@pytest.fixture
def nomad_children():
    """Lists the NOMAD processes that this process has started."""
    import psutil

    def find():
        children = psutil.Process(os.getpid()).children()
        return [c for c in children if c.status() == "zombie" or any("child.py" in w for w in c.cmdline())]

    before = set(find())
    return lambda: [child for child in find() if child not in before]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The folder that temporary files go to."""
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return Path(tmp_path)
