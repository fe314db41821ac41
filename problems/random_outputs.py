"""Problems whose outputs are random: each call gives another draw, and `exact` gives the means.

The noise of each output is a share of its spread, the range of its values on the line from the start to the
optimum. The solver was tuned on the first group of each kind, and the second was held back.
"""

from dataclasses import replace
from functools import cache, partial
from zlib import crc32

import numpy as np

from madssearch_problems import global_suite as bounded
from madssearch_problems.catalogue import get
from madssearch_problems.problem import Array, Function, Problem

LEVELS = {"low": 0.002, "medium": 0.02, "high": 0.1}

TUNED_CONSTRAINED = {
    "hs10": [0, 1],
    "hs12": [2, 3],
    "hs15": [0.5, 2],
    "hs22": [1, 1],
    "hs35": [4 / 3, 7 / 9, 4 / 9],
    "hs43": [0, 1, 2, -1],
    "hs65": [3.6505, 3.6505, 4.6204],
    "hs76": [0.27273, 2.0909, 0, 0.54545],
    "hs100": [2.3305, 1.9514, -0.47755, 4.3657, -0.62449, 1.0381, 1.5942],
    "spring": [0.051689, 0.35672, 11.289],
    "welded-beam": [0.20573, 3.4705, 9.0366, 0.20573],
    "pressure-vessel": [0.77817, 0.38465, 40.32, 200],
}
HELD_BACK_CONSTRAINED = {
    "hs17": [0, 0],
    "hs19": [14.095, 0.84296],
    "hs24": [3, 1.7321],
    "hs30": [1, 0, 0],
    "hs37": [24, 12, 12],
    "hs44": [0, 3, 0, 4],
    "hs72": [193.41, 179.55, 185.02, 168.71],
    "hs83": [78, 33, 29.995, 45, 36.776],
    "hs86": [0.3, 0.33347, 0.4, 0.42831, 0.22396],
    "hs93": [5.3327, 4.6567, 10.433, 12.082, 0.75261, 0.87865],
    "speed-reducer": [3.5, 0.7, 17, 7.3, 7.7153, 3.3502, 5.2867],
}
# The start, which is the customary one where there is one, and the optimum.
TUNED_BOUNDED = {
    "beale": ([1, 1], [3, 0.5]),
    "branin": ([6, 10], [np.pi, 2.275]),
    "rosen2": ([-1.2, 1], [1, 1]),
    "hartman3": ([0.5, 0.5, 0.5], [0.114614, 0.555649, 0.852547]),
    "powell4": ([3, -1, 0, 1], [0] * 4),
    "zakharov5": ([1, -1, 2, -2, 1], [0] * 5),
}
HELD_BACK_BOUNDED = {
    "camel": ([1, -1.2], [0.089842, -0.712656]),
    "goldstein-price": ([0.4, -1.2], [0, -1]),
    "zakharov2": ([2, 1], [0, 0]),
    "wood": ([-3, -1, -3, -1], [1] * 4),
    "rosen5": ([-1.2, 1, -1.2, 1, -1.2], [1] * 5),
    "hartman6": ([0.4] * 6, [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573]),
    "sp10": ([50, -40] * 5, [0] * 10),
}


@cache
def _clean(name: str) -> tuple[Problem, Array]:
    """The problem without noise, and the spreads of f and c."""
    if name in (starts := TUNED_BOUNDED | HELD_BACK_BOUNDED):
        start, optimum = starts[name]
        problem = next(problem for problem in bounded.global_suite() if problem.name == name)
        problem = replace(problem, x0=np.array(start, dtype=float), seeded_start=None)
    else:
        problem, optimum = get(name), (TUNED_CONSTRAINED | HELD_BACK_CONSTRAINED)[name]
    line = np.linspace(problem.x0, np.array(optimum, dtype=float), 21)
    return problem, np.ptp([np.append(*problem.fun(x)) for x in line], axis=0)


def spreads(name: str) -> Array:
    """Of f and c, for a name in one of the four groups."""
    return _clean(name)[1]


def with_random_outputs(name: str, level: str) -> Problem:
    problem, sizes = _clean(name)

    def seeded(seed: int) -> Function:
        rng = np.random.default_rng([crc32(name.encode()), seed])
        return partial(_draw, problem.fun, LEVELS[level] * sizes, rng)

    return replace(
        problem,
        name=f"random-{level}-{name}",
        fun=seeded(0),
        exact=problem.fun,
        seeded=seeded,
        source=f"{problem.source}; with Gaussian noise of {LEVELS[level]:.1%} of each output's spread",
    )


def _draw(fun: Function, deviations: Array, rng: np.random.Generator, x: Array) -> tuple[float, Array]:
    outputs = np.append(*fun(x)) + deviations * rng.standard_normal(deviations.size)
    return float(outputs[0]), outputs[1:]


def _suite(level: str) -> list[Problem]:
    names = [*TUNED_CONSTRAINED, *HELD_BACK_CONSTRAINED, *TUNED_BOUNDED, *HELD_BACK_BOUNDED]
    return [with_random_outputs(name, level) for name in names]


low, medium, high = (partial(_suite, level) for level in LEVELS)
