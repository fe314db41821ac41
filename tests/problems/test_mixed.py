import numpy as np
import pytest

from madssearch_problems import suite

# By SLSQP on every choice of labels.
MINIMISERS = {
    "cantilever": [1, 2, 0.250304483, 0.523920475, 0.0365100322],
    "vessel": [3, 0, 6, 0.6264, 3.22073331],
    "coil": [1, 0, 5, 2.47400914, 13.8309871],
    "wall": [1, 5, 3, 0.0481776077, 0.3, 0.0459674697],
    "truss": [3, 4, 3, 4, 4.76190476, 9.49544468, 7.14285714, 6.16404444],
    "landscapes": [4, -2.90353414, -2.90353406],
    "line": [0, 2, 2, 0, 0, 3, 3],
    "heat-sink": [4, 0, 16, 17.5825831, 0.3],
    "reactor": [2, 0, 320, 17.4831074],
    "bracket": [0, 1, 0.169398165, 2.14740629, 8.29147139, 0.244368976],
    "valleys": [1, 3, 2, 1.01387834, -0.912620068, -1.06732157],
}


@pytest.mark.parametrize("problem", suite("mixed"), ids=lambda problem: problem.name)
def test_the_best_known_value_is_reached_and_no_sample_beats_it(problem):
    f, c = problem.fun(np.array(MINIMISERS[problem.name.removeprefix("mixed-")], dtype=float))
    assert f == pytest.approx(problem.best_known, rel=1e-7) and c.max(initial=0) < 1e-6
    samples = (problem.with_seed(1).fun(problem.seeded_start(seed)) for seed in range(100))
    assert min(f for f, c in samples if np.isfinite(f) and (c <= 0).all()) > problem.best_known


def test_a_seed_only_renumbers_the_labels():
    problem = next(problem for problem in suite("mixed") if problem.name == "mixed-landscapes")
    plain, seeded = (
        [p.fun(np.array([k, 1, 2]))[0] for k in range(6)] for p in (problem, problem.with_seed(1))
    )
    assert plain != seeded and sorted(plain) == sorted(seeded)
