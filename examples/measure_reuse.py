"""Measures the figures of docs/named.md: what a journal saves when a limit is tightened.

python examples/measure_reuse.py [SEEDS]
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import approx_fprime

import madssearch
import madssearch_problems

# A limit moves as far as this share of its most telling variable would move it.
SHARES = (0.01, 0.05)
TOLERANCE = 1e-4
# In units of n + 1 evaluations.
FIRST_BUDGET, PATIENCE = 15, 30


def solve(problem, margins, **options):
    names = [f"x{i}" for i in range(problem.n)]

    def simulate(**design):
        f, c = problem.fun(np.array(list(design.values()), dtype=float))
        return {"cost": f, **{f"g{j}": value for j, value in enumerate(c)}}

    kinds = zip(names, problem.bounds, problem.integrality, strict=True)
    return madssearch.solve(
        simulate,
        {name: madssearch.Variable(*bounds, step=1 if whole else None) for name, bounds, whole in kinds},
        minimize="cost",
        subject_to=[f"g{j} <= {-margin}" for j, margin in enumerate(margins)],
        start=dict(zip(names, problem.x0, strict=True)),
        **options,
    )


def new_evaluations(result, stored, target):
    solved = (result.history.maxcv == 0) & (result.history.f <= target)
    return max(solved.argmax() + 1 - stored, 0) if solved.any() else np.inf


def cases(problem, seed, folder):
    """The new evaluations with the journal and without, for each active limit and each share."""
    unit, none = problem.n + 1, np.zeros(problem.fun(problem.x0)[1].size)
    journal, copy = folder / f"{problem.name}-{seed}.csv", folder / "copy.csv"
    first = solve(problem, none, max_evals=FIRST_BUDGET * unit, seed=seed, journal=journal)
    reach = np.abs(first.x * approx_fprime(first.x, lambda x: problem.fun(x)[1])).max(axis=1)
    for j in np.flatnonzero(first.constr > -1e-3 * reach):
        for share in SHARES:
            margins = np.where(np.arange(none.size) == j, share * reach, 0.0)
            shutil.copy(journal, copy)
            again = solve(problem, margins, max_evals=first.nfev + PATIENCE * unit, seed=seed, journal=copy)
            fresh = solve(problem, margins, max_evals=PATIENCE * unit, seed=seed)
            if found := [result.fun for result in (again, fresh) if result.success]:
                target = min(found) + TOLERANCE * abs(min(found))
                yield new_evaluations(again, first.nfev, target), new_evaluations(fresh, 0, target)


if __name__ == "__main__":
    seeds, ratios = range(int(sys.argv[1]) if len(sys.argv) > 1 else 1), []
    print("| Problem | Cases | With the journal | Fresh | Ratio |")
    with tempfile.TemporaryDirectory() as scratch:
        for problem in madssearch_problems.suite("engineering"):
            counts = np.array([case for seed in seeds for case in cases(problem, seed, Path(scratch))])
            ratios.append(counts[:, 0] / counts[:, 1])
            again, fresh = np.median(counts, axis=0)
            print(f"| {problem.name} | {len(counts)} | {again:g} | {fresh:g} | {np.median(ratios[-1]):.2f} |")
    print(f"The median ratio of all cases is {np.median(np.concatenate(ratios)):.2f}")
