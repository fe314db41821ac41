"""Analytical problems from the MADS literature.

`paper` is Table 1 of Audet, Le Digabel and Saltet, "Quantifying uncertainty with ensembles of surrogates
for blackbox optimization".
"""

from dataclasses import replace

import numpy as np

from madssearch_problems.problem import Array, Problem

_HOCK_SCHITTKOWSKI = "Hock and Schittkowski, Test examples for nonlinear programming codes"
_LUKSAN_VLCEK = (
    "Lukšan and Vlček, Test problems for nonsmooth unconstrained and linearly constrained optimization"
)
_PROGRESSIVE_BARRIER = "Audet and Dennis, A progressive barrier for derivative-free nonlinear programming"

_MAD6_SINES = np.sin(np.radians(8.5 + 0.5 * np.arange(1, 164)))
_PENTAGON_NORMALS = np.array([turn(2 * np.pi * np.arange(5) / 5) for turn in (np.cos, np.sin)])


def g2(x: Array) -> tuple[float, Array]:
    squares = np.cos(x) ** 2
    norm = np.sqrt(np.arange(1, x.size + 1) @ x**2)
    f = -abs(squares @ squares - 2 * squares.prod()) / norm if norm else np.nan
    return float(f), np.array([0.75 - x.prod(), x.sum() - 7.5 * x.size])


def hs19(x: Array) -> tuple[float, Array]:
    x1, x2 = x
    c = [100 - (x1 - 5) ** 2 - (x2 - 5) ** 2, (x1 - 6) ** 2 + (x2 - 5) ** 2 - 82.81]
    return (x1 - 10) ** 3 + (x2 - 20) ** 3, np.array(c)


def hs83(x: Array) -> tuple[float, Array]:
    x1, x2, x3, x4, x5 = x
    f = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    return f, np.array([-u, u - 92, 90 - v, v - 110, 20 - w, w - 25])


def hs114(x: Array) -> tuple[float, Array]:
    """The alkylation process in minimax form, with x4 eliminated through its linear equality."""
    x1, x2, x3, x5, x6, x7, x8, x9, x10 = x
    a, x4 = 0.99, (x1 + x5) / 1.22
    cost = 5.04 * x1 + 0.035 * x2 + 10 * x3 + 3.36 * x5 - 0.063 * x4 * x7
    u = x1 * (1.12 + 0.13167 * x8 - 0.00667 * x8**2)
    v = 57.425 + 1.098 * x8 - 0.038 * x8**2 + 0.325 * x6
    r = 98000 * x3 / (x4 * x9 + 1000 * x3) - x6
    s = (x2 + x5) / x1 - x8
    penalty = max(0, u - x4 / a, a * x4 - u, v - x7 / a, a * x7 - v, abs(r), abs(s))
    c = [
        0.9 * x9 + 0.222 * x10 - 35.82,
        35.82 - x9 / 0.9 - 0.222 * x10,
        133 - 3 * x7 + a * x10,
        3 * x7 - x10 / a - 133,
    ]
    return cost + 500 * penalty, np.array(c)


def mad6(x: Array) -> tuple[float, Array]:
    """The side lobes of an antenna array, with its last two positions eliminated through their equalities."""
    positions = np.array([*x, x[3] + 1, 3.5])
    pattern = 1 + 2 * np.cos(2 * np.pi * np.outer(_MAD6_SINES, positions)).sum(axis=1)
    return float(np.abs(pattern).max() / 15), 0.4 - np.diff(positions, prepend=0)


def pentagon(x: Array) -> tuple[float, Array]:
    points = np.reshape(x, (3, 2))
    distances = np.linalg.norm(points - points[[1, 2, 0]], axis=1)
    return -float(distances.min()), (points @ _PENTAGON_NORMALS).ravel() - 1


def snake(x: Array) -> tuple[float, Array]:
    x1, x2 = x
    return float(np.hypot(x1 - 20, x2 - 1)), np.array([np.sin(x1) - 0.1 - x2, x2 - np.sin(x1)])


def crescent(x: Array) -> tuple[float, Array]:
    return float(x[-1]), np.array([((x - 1) ** 2).sum() - x.size**2, x.size**2 - ((x + 1) ** 2).sum()])


def disk(x: Array) -> tuple[float, Array]:
    return float(x.sum()), np.array([x @ x - 3 * x.size])


G2 = Problem(
    "g2",
    g2,
    [5] * 10,
    [(0, 10)] * 10,
    best_known=-0.747310361526,
    source="Keane's bump function, in the form of PyOPUS's MADS problem set",
)
HS19 = Problem(
    "hs19", hs19, [20.1, 5.84], [(13, 100), (0, 100)], best_known=-6961.81387558, source=_HOCK_SCHITTKOWSKI
)
HS83 = Problem(
    "hs83",
    hs83,
    [78, 33, 27, 27, 27],
    [(78, 102), (33, 45), (27, 45), (27, 45), (27, 45)],
    best_known=-30665.5386718,
    source=_HOCK_SCHITTKOWSKI,
)
HS114 = Problem(
    "hs114",
    hs114,
    [1745, 12000, 110, 1974, 89.2, 92.8, 8, 3.6, 145],
    list(zip([1e-5] * 4 + [85, 90, 3, 1.2, 145], [2000, 16000, 120, 2000, 93, 95, 12, 4, 162], strict=True)),
    best_known=-1768.80696372,
    source=_LUKSAN_VLCEK,
)
MAD6 = Problem("mad6", mad6, [0.5, 1, 1.5, 2, 2.5], best_known=0.101830888759, source=_LUKSAN_VLCEK)
PENTAGON = Problem(
    "pentagon", pentagon, [-1, 0, 0, -1, 1, 1], best_known=-1.85961869594, source=_LUKSAN_VLCEK
)
SNAKE = Problem("snake", snake, [0, -10], best_known=0.080976725067, source=_PROGRESSIVE_BARRIER)
CRESCENT = Problem("crescent", crescent, [10, *[0] * 8, -10], best_known=-9, source=_PROGRESSIVE_BARRIER)
DISK = Problem("disk", disk, [0] * 10, best_known=-10 * np.sqrt(3), source=_PROGRESSIVE_BARRIER)


def paper() -> list[Problem]:
    """The paper's 15 instances. Its extra starts are not published, so these are seeded draws."""
    return [
        G2,
        HS19,
        *_with_extra_starts(HS83, 3, HS83.lower, HS83.upper),
        *_with_extra_starts(HS114, 2, HS114.lower, HS114.upper),
        # MAD6 has no bounds: its elements are moved by up to half their spacing.
        *_with_extra_starts(MAD6, 3, MAD6.x0 - 0.25, MAD6.x0 + 0.25),
        PENTAGON,
        SNAKE,
    ]


def barrier() -> list[Problem]:
    """Audet and Dennis's three tests of the progressive barrier."""
    return [SNAKE, CRESCENT, DISK]


def _with_extra_starts(problem: Problem, count: int, lower: Array, upper: Array) -> list[Problem]:
    starts = np.random.default_rng(0).uniform(lower, upper, (count, problem.n))
    extra = [replace(problem, name=f"{problem.name}-start{k}", x0=x0) for k, x0 in enumerate(starts, 2)]
    return [problem, *extra]
