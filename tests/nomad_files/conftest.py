import json
import subprocess
import time
from types import SimpleNamespace

import numpy as np
import pytest

from madssearch.cli.main import main
from madssearch.frontends.nomad.job import Job
from madssearch.frontends.nomad.lines import Parameters
from madssearch.frontends.nomad.statement import Given, read_dimension

# The nearest point to (1, 2) with x + y <= 2 is (0.5, 1.5), where f is 0.5.
BOWL = """
cat "$1" >> calls.txt
awk '{ printf "%.17g %.17g\\n", ($1 - 1)^2 + ($2 - 2)^2, $1 + $2 - 2 }' "$1"
"""
PROBLEM = {
    "DIMENSION": "2",
    "BB_EXE": "bb.sh",
    "BB_OUTPUT_TYPE": "OBJ PB",
    "X0": "( -1 -1 )",
    "LOWER_BOUND": "* -5",
    "UPPER_BOUND": "* 5",
    "MAX_BB_EVAL": "6",
}


@pytest.fixture
def folder(tmp_path):
    path = tmp_path / "mon étude 1"
    path.mkdir()
    return path


@pytest.fixture
def script(folder):
    def write(body=BOWL, name="bb.sh", before=""):
        path = folder / name
        path.write_text(f"#!/bin/sh\n{before}\n{body}\n")
        path.chmod(0o755)
        return path

    return write


@pytest.fixture
def param(folder, script):
    """Writes the bowl's parameter file, with lines changed, added, or removed by None."""
    script()

    def write(**changes):
        path = folder / "param.txt"
        lines = (f"{name} {value}\n" for name, value in (PROBLEM | changes).items() if value is not None)
        path.write_text("".join(lines), encoding="utf-8")
        return path

    return write


@pytest.fixture
def calls(folder):
    path = folder / "calls.txt"
    return lambda: np.loadtxt(path, ndmin=2) if path.exists() else np.empty((0, 2))


@pytest.fixture
def run(capsys):
    def call(path, *flags, search="none"):
        code = main(["run", str(path), "--json", "--search", search, *map(str, flags)])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, err=err, **json.loads(out or "{}"))

    return call


@pytest.fixture
def job(folder):
    def read(text):
        (folder / "p.txt").write_text(text, encoding="utf-8")
        parameters = Parameters.from_file(folder / "p.txt")
        return Job(parameters, Given.nothing(read_dimension(parameters)), search="none")

    return read


@pytest.fixture
def eventually():
    def wait(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return True

    return wait


@pytest.fixture
def is_gone():
    def check(pid):
        state = subprocess.run(
            ["ps", "-o", "stat=", "-p", str(int(pid))], capture_output=True, text=True
        ).stdout
        return state.strip()[:1] in ("", "Z")

    return check
