"""SLSQP with f in percent of its first value, for `madssearch bench`. See docs/benchmarks.md.

The plain peer does better on the small suites, but in many variables it is at the mercy of f's units.
"""

from dataclasses import replace

from madssearch.benchmark import peers


def slsqp(problem, max_evals, seed):
    sizes = []

    def in_percent(x):
        f, c = problem.fun(x)
        if not sizes:
            sizes.append(abs(f) or 1.0)
        return 100 * f / sizes[0], c

    peers.slsqp(replace(problem, fun=in_percent), max_evals, seed, first_step=0.1)
