import numpy as np
import pytest

from madssearch.benchmark import Run


@pytest.fixture
def make_run():
    """A run from its values. The start is feasible with f = 10, and the best known value is 0."""

    def make(solver, problem, f, violation=None, **changes):
        steps = np.arange(1.0, len(f) + 1)
        fields = {
            "setup": {},
            "problem_digest": "",
            "n": 1,
            "best_known": 0.0,
            "start_f": 10.0,
            "start_violation": 0.0,
            "seed": 0,
            "budget": 20,
            "status": "finished",
            "message": "",
            "date": "2026-01-01T00:00:00.000+00:00",
            "total_own_seconds": 0.5 * len(f),
            "peak_megabytes": 50.0,
            "f": np.array(f, dtype=float),
            "violation": np.array([0] * len(f) if violation is None else violation, dtype=float),
            "own_seconds": 0.5 * steps,
            "blackbox_seconds": 2 * steps,
        }
        return Run(solver, problem=problem, **(fields | changes))

    return make


@pytest.fixture
def worked_case(make_run):
    """At τ = 0.1 the target is f = 1. A needs 2, 8 and inf evaluations; B needs 4, 4 and 6."""
    return [
        make_run("A", "p", [10, 1]),
        make_run("A", "q", [10, 9, 8, 7, 6, 5, 1.1, 0.5], n=3),
        make_run("A", "r", [10, -5, np.nan, 2], [0, 1e-5, np.nan, 0], n=2),
        make_run("B", "p", [10, 5, 2, 0.9, 0.1]),
        make_run("B", "q", [10, 20, 30, 0], n=3),
        make_run("B", "r", [10, 9, 8, 7, 0, 0.5], [0, 0, 0, 0, 1, 1e-7], n=2),
    ]
