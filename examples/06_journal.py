"""A run that crashes, and the same call resuming it without paying for any evaluation twice."""

import tempfile
from pathlib import Path

import madssearch

calls = 0


def simulate(x):
    global calls
    calls += 1
    if calls == 16:
        raise ConnectionError("the licence server is down")
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 4, [x[0] ** 2 - x[1], x[0] + x[1] - 2.5]


def optimise(journal, max_evals):
    bounds = [(-5, 5), (-5, 5)]
    return madssearch.minimize(simulate, [-3, 4], bounds=bounds, max_evals=max_evals, journal=journal)


with tempfile.TemporaryDirectory() as folder:
    journal = Path(folder, "run.csv")
    try:
        optimise(journal, max_evals=30)
    except ConnectionError as error:
        print(f"stopped after {error.result.nfev} evaluations: {error}")

    for max_evals in (30, 40):
        before = calls
        result = optimise(journal, max_evals)
        print(f"budget {max_evals}: f = {result.fun:.6f}, for {calls - before} new evaluations")

    print("", *journal.read_text().splitlines()[:7], sep="\n")
