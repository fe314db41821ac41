"""Fronts of random outputs, beside NSGA-II: the true hypervolume and feasibility of the returned designs.

    python benchmarks/measure_noisy_fronts.py [--seeds 3] [--budget 100] [--level 0.02] [--problems N]

The noise of an objective is `level` times its range on the true front. That of a constraint is `level` times
its spread: the range of its middle 80% over the box. NSGA-II returns the best of all its draws.
"""

import argparse
from contextlib import suppress
from dataclasses import replace
from functools import partial

import moocore
import numpy as np

import madssearch
from madssearch.benchmark.peers import nsga2
from madssearch_problems import Front, Problem
from madssearch_problems.fronts import fronts, random_start

# Fronts that lie wholly on a constraint, which is where noise does most harm: round, kinked and rippled.
ON_A_CONSTRAINT = {
    "arc": lambda a, b: 1 - a**2 - b**2,
    "kinks": lambda a, b: np.maximum.reduce([1 - a - 3 * b, 1 - 3 * a - b, 0.6 - a - b]),
    "ripples": lambda a, b: 1 - a - b + 0.08 * np.sin(14 * a),
}


def on_a_constraint(name, constraint):
    bounds, grid = [(0, 1.3)] * 2, np.reshape(np.meshgrid(*[np.linspace(0, 1.3, 1500)] * 2), (2, -1))
    start = partial(random_start, name, bounds)
    front = Front.of(grid.T[constraint(*grid) <= 0])
    return Problem(
        name,
        lambda x: (np.array(x), np.array([constraint(*x)])),
        start(0),
        bounds,
        front=front,
        seeded_start=start,
    )


def with_noise(problem, level, seed):
    rng = np.random.default_rng(seed)
    c = np.array([problem.fun(x)[1] for x in rng.uniform(problem.lower, problem.upper, (500, problem.n))])
    spreads = np.ptp(np.nanpercentile(c, [10, 90], axis=0), axis=0) if c.size else np.empty(0)
    sizes = np.subtract(problem.front.nadir, problem.front.ideal), spreads
    return lambda x: tuple(
        v + level * size * rng.normal(size=size.size) for v, size in zip(problem.fun(x), sizes, strict=True)
    )


def ours(problem, budget, seed):
    options = {"integrality": problem.integrality, "max_evals": budget, "seed": seed, "noisy": True}
    return madssearch.pareto(problem.fun, problem.x0, bounds=problem.bounds, **options).x


def peer(problem, budget, seed, population):
    seen = []

    def fun(x):
        if len(seen) == budget:
            raise TimeoutError
        seen.append((np.array(x), *problem.fun(x)))
        return seen[-1][1:]

    with suppress(TimeoutError):
        nsga2(replace(problem, fun=fun), budget, seed, population=population)
    x, f, c = map(np.array, zip(*seen, strict=True))
    feasible = np.isfinite(f).all(axis=1) & (c <= 0).all(axis=1)
    return x[feasible][moocore.is_nondominated(f[feasible])] if feasible.any() else x[:0]


def score(problem, designs):
    """The hypervolume of the designs that are truly feasible, their number, and that of all."""
    feasible = [f for f, c in map(problem.fun, designs) if (c <= 0).all()]
    return problem.front.share(feasible), len(feasible), len(designs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"seeds": 3, "budget": 100, "level": 0.02, "problems": 99}.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    given = parser.parse_args()
    solvers = {"madssearch": ours, **{f"NSGA-II {size}": partial(peer, population=size) for size in (10, 30)}}
    problems = [*fronts(), *(on_a_constraint(*item) for item in ON_A_CONSTRAINT.items())][: given.problems]
    print(f"{'hypervolume; % feasible':24}", *(f"{name:>14}" for name in solvers))
    scores = np.empty((len(problems), len(solvers), given.seeds, 3))

    def show(name, rows):
        cells = (f"{s[:, 0].mean():8.3f}; {100 * s[:, 1].sum() / max(s[:, 2].sum(), 1):4.0f}" for s in rows)
        print(f"{name:24}", *cells, flush=True)

    for problem, rows in zip(problems, scores, strict=True):
        for row, solver in zip(rows, solvers.values(), strict=True):
            for seed in range(given.seeds):
                fun, start = with_noise(problem, given.level, seed), problem.seeded_start(seed)
                designs = solver(replace(problem, fun=fun, x0=start), given.budget * (problem.n + 1), seed)
                row[seed] = score(problem, designs)
        show(problem.name, rows)
    show("all", scores.transpose(1, 0, 2, 3).reshape(len(solvers), -1, 3))


if __name__ == "__main__":
    main()
