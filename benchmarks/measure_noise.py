"""Measure the figures of random outputs: the true values at the design that each solver returns.

    python benchmarks/measure_noise.py runs.jsonl noisy cma --seeds 6

Runs are added to the file, which resumes. With no solver, the tables of the stored runs are printed.
"""

import argparse
import json
import resource
import time
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

import madssearch
from madssearch.benchmark.noisy_peers import cma_es, pybads
from madssearch.benchmark.starts import instance
from madssearch_problems import get, random_outputs

GROUPS = {
    "constrained, tuned on": random_outputs.TUNED_CONSTRAINED,
    "constrained, held back": random_outputs.HELD_BACK_CONSTRAINED,
    "bounds only, tuned on": random_outputs.TUNED_BOUNDED,
    "bounds only, held back": random_outputs.HELD_BACK_BOUNDED,
    "queue, tuned on": ["call-centre"],
}


def ours(noisy):
    return lambda problem, max_evals, seed: madssearch.minimize(
        problem.fun, problem.x0, **problem.arguments(), max_evals=max_evals, seed=seed, noisy=noisy
    )


SOLVERS = {"noisy": ours(True), "plain": ours(False), "cma": cma_es, "pybads": pybads}


def cpu_seconds():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def measure(solver, name, level, budget, seed):
    if name == "call-centre":
        problem = get("random-call-centre")
        spread = problem.exact(problem.x0)[0] - problem.best_known
    else:
        problem = random_outputs.with_random_outputs(name, level)
        spread = random_outputs.spreads(name)[0]
    problem, inside = instance(problem, seed), []

    def timed(x):
        began = time.process_time()
        outputs = problem.fun(x)
        inside.append(time.process_time() - began)
        return outputs

    began = cpu_seconds()
    answer = SOLVERS[solver](replace(problem, fun=timed), budget * (problem.n + 1), seed)
    own = cpu_seconds() - began - sum(inside)
    f, c = problem.exact(getattr(answer, "x", answer))
    return {
        "gap": abs(f - problem.best_known) / spread,
        "feasible": bool((c <= 0).all()),
        "success": getattr(answer, "success", None),
        "covered": bool(abs(answer.fun - f) <= 2 * answer.fun_se) if solver == "noisy" else None,
        "ms": 1e3 * own / len(inside),
    }


def share(runs, name):
    values = [run[name] for run in runs if run[name] is not None]
    return f"{np.mean(values):.1%}" if values else ""


def show(runs):
    rows = defaultdict(list)
    for run in runs:
        group = next(group for group, names in GROUPS.items() if run["problem"] in names)
        for name in (group, group.partition(",")[0]):
            rows[run["level"], run["budget"], name, run["solver"]].append(run)
    print(
        "level | budget | problems | solver | runs | feasible | success | feasible if so | gap | covered | ms"
    )
    for key, group in sorted(rows.items()):
        successes = [run for run in group if run["success"]]
        shares = share(group, "feasible"), share(group, "success"), share(successes, "feasible")
        gap, own = (np.median([run[name] for run in group]) for name in ("gap", "ms"))
        print(*key, len(group), *shares, f"{gap:.2g}", share(group, "covered"), f"{own:.1f}", sep=" | ")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("solvers", nargs="*", help=", ".join(SOLVERS))
    parser.add_argument(
        "--problems", nargs="+", default=[name for names in GROUPS.values() for name in names]
    )
    parser.add_argument("--level", choices=random_outputs.LEVELS, default="medium")
    parser.add_argument("--budget", type=int, default=100, help="in units of n + 1")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--first-seed", type=int, default=200, help="the solver was tuned on lower ones")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    arguments.file.touch()
    runs = [json.loads(line) for line in arguments.file.read_text().splitlines()]
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds):
        for solver in arguments.solvers:
            for name in arguments.problems:
                key = {"solver": solver, "problem": name, "level": arguments.level}
                key |= {"budget": arguments.budget, "seed": seed}
                if not any(key.items() <= run.items() for run in runs):
                    runs.append(key | measure(*key.values()))
                    with arguments.file.open("a") as file:
                        print(json.dumps(runs[-1]), file=file)
    show(runs)


if __name__ == "__main__":
    main()
