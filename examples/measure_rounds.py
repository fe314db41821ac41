"""Counts the rounds of evaluations to τ = 1e-3 with several workers, for docs/parallel.md.

    python examples/measure_rounds.py [--sizes 1 4 16 64] [--save FILE] [--against FILE] [--dask]

A round is one batch, and the start is the first. `--against` takes the serial runs from a file that another
release has saved. With `--dask` each batch runs on a local cluster.
"""

import argparse
import json
from pathlib import Path

import numpy as np

import madssearch
import madssearch_problems
from madssearch.benchmark.accuracy import FEASIBILITY, Accuracy

# The problems of the suite `smooth` in 5 to 10 variables, and as many again from other suites.
PROBLEMS = [
    *("hs86", "hs93", "hs100", "hs101", "hs106", "hs108", "speed-reducer"),
    *("valley-n10-m4", "rosen5", "powell8", "sp10", "zakharov5"),
]
# A run gives up after this many (n + 1) rounds over the root of the batch size, and then counts double.
PATIENCE = 60


def rounds(problem, size, seed):
    """By ask and tell, which shows the batches."""
    f, c = problem.fun(problem.x0)
    target = Accuracy.of(1e-3).target(problem.best_known, f, np.max(c, initial=0))
    most = int(PATIENCE * (problem.n + 1) / size**0.5)
    options = {"bounds": problem.bounds, "integrality": problem.integrality, "seed": seed}
    with madssearch.Optimizer(problem.x0, batch_size=size, max_evals=most * size, **options) as optimizer:
        for count in range(1, most + 1):
            points = [x for _ in range(size) if (x := optimizer.ask()) is not None]
            outputs = [problem.fun(x) for x in points]
            if any(f <= target and np.max(c, initial=0) <= FEASIBILITY for f, c in outputs):
                return count
            for x, output in zip(points, outputs, strict=True):
                optimizer.tell(x, output)
    return 2 * most


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", type=int, nargs="+", default=[1, 4, 16, 64])
    parser.add_argument("--problems", nargs="+", default=PROBLEMS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--save", type=Path)
    parser.add_argument("--against", type=Path)
    arguments = parser.parse_args()

    serial = json.loads(arguments.against.read_text()) if arguments.against else None
    for size in arguments.sizes:
        counts = {
            name: [
                rounds(madssearch_problems.get(name).with_seed(seed), size, seed)
                for seed in range(arguments.seeds)
            ]
            for name in arguments.problems
        }
        if size == 1 and arguments.save:
            arguments.save.write_text(json.dumps(counts))
        serial = serial or counts
        saved = np.array([np.divide(serial[name][: len(each)], each) for name, each in counts.items()])
        mean = np.exp(np.log(saved).mean())
        print(f"{size} workers: {mean:.2f} times fewer rounds (median {np.median(saved):.2f})", counts)


if __name__ == "__main__":
    main()
