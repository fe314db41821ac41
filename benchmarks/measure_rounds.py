"""Counts the rounds of evaluations to τ = 1e-3 with several workers, for docs/benchmarks.md.

    python benchmarks/measure_rounds.py [--sizes 1 4 16 64] [--dask SECONDS]

A round is one batch, and each size is compared with the first. With `--dask`, each evaluation sleeps so long
on a local cluster, and a round is that much wall time.
"""

import argparse
import time
from functools import partial

import numpy as np

import madssearch
import madssearch_problems
from madssearch.benchmark.accuracy import FEASIBILITY, Accuracy
from madssearch.benchmark.starts import instance

# The problems of the suite `smooth` in 5 to 10 variables, and as many again from other suites.
PROBLEMS = [
    *("hs86", "hs93", "hs100", "hs101", "hs106", "hs108", "speed-reducer"),
    *("valley-n10-m4", "rosen5", "powell8", "sp10", "zakharov5"),
]
# A run gives up after this many (n + 1) rounds over the root of the batch size, and then counts double.
PATIENCE = 60


def task(problem, size, seed):
    """The f to reach, the rounds that it may take, and the solver's options."""
    f, c = problem.fun(problem.x0)
    target = Accuracy.of(1e-3).target(problem.best_known, f, np.max(c, initial=0))
    most = int(PATIENCE * (problem.n + 1) / size**0.5)
    options = {"bounds": problem.bounds, "integrality": problem.integrality, "seed": seed}
    return target, most, options | {"batch_size": size, "max_evals": most * size}


def rounds(problem, size, seed):
    """By ask and tell, which shows the batches."""
    target, most, options = task(problem, size, seed)
    with madssearch.Optimizer(problem.x0, **options) as optimizer:
        for count in range(1, most + 1):
            points = [x for _ in range(size) if (x := optimizer.ask()) is not None]
            outputs = [problem.fun(x) for x in points]
            if any(f <= target and np.max(c, initial=0) <= FEASIBILITY for f, c in outputs):
                return count
            for x, output in zip(points, outputs, strict=True):
                optimizer.tell(x, output)
    return 2 * most


def rounds_on_dask(problem, size, seed, seconds):
    from distributed import Client

    def slow(x):
        time.sleep(seconds)
        return problem.fun(x)

    target, most, options = task(problem, size, seed)
    with Client(n_workers=1, threads_per_worker=size, dashboard_address=None) as client:
        began = time.perf_counter()
        result = madssearch.minimize(slow, problem.x0, workers=client, f_target=target, **options)
        spent = round((time.perf_counter() - began) / seconds, 1)
    return spent if result.success and result.fun <= target else 2 * most


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", type=int, nargs="+", default=[1, 4, 16, 64])
    parser.add_argument("--problems", nargs="+", default=PROBLEMS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--dask", type=float, metavar="SECONDS")
    arguments = parser.parse_args()

    count = partial(rounds_on_dask, seconds=arguments.dask) if arguments.dask else rounds
    serial = None
    for size in arguments.sizes:
        counts = {
            name: [
                count(instance(madssearch_problems.get(name), seed), size, seed)
                for seed in range(arguments.seeds)
            ]
            for name in arguments.problems
        }
        serial = serial or counts
        saved = np.array([np.divide(serial[name], each) for name, each in counts.items()])
        mean = np.exp(np.log(saved).mean())
        print(f"{size} workers: {mean:.2f} times fewer rounds (median {np.median(saved):.2f})", counts)


if __name__ == "__main__":
    main()
