"""The 53 least-squares problems of Moré and Wild, "Benchmarking derivative-free optimization algorithms".

The first 18 of their 22 functions are from Moré, Garbow and Hillstrom, "Testing unconstrained optimization
software". Each is the vector of residuals, and f is the sum of their squares.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from zlib import crc32

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from madssearch_problems.problem import Array, Problem, SumOfSquares

# The share of its size by which a seed moves each variable of the start, as in the other benchmarks.
_REACH = 0.1


@dataclass(frozen=True, eq=False)
class LeastSquares:
    name: str
    function: Callable[[Array], Array]
    x0: Array
    best_known: float
    """The least known sum of squares."""
    held_back: bool
    """Whether the solver's constants were chosen without it."""

    def residuals(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.function(np.asarray(x, dtype=float))

    def start(self, seed: int) -> Array:
        """Seed 0 has the published one."""
        shares = np.random.default_rng([crc32(self.name.encode()), seed]).uniform(-1, 1, self.x0.size)
        return np.asarray(self.x0 + (seed > 0) * _REACH * np.where(self.x0 == 0, 1, self.x0) * shares)


def _table(text: str) -> Array:
    return np.array(text.split(), dtype=float)


def _counting(count: int) -> Array:
    return np.arange(1.0, count + 1)


_BARD = _table(".14 .18 .22 .25 .29 .32 .35 .39 .37 .58 .73 .96 1.34 2.1 4.39")
_SUBSTRATE = _table("4 2 1 .5 .25 .167 .125 .1 .0833 .0714 .0625")
_RATE = _table(".1957 .1947 .1735 .16 .0844 .0627 .0456 .0342 .0323 .0235 .0246")
_MEYER = _table("34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872")
_OSBORNE_1 = 1e-3 * _table(
    "844 908 932 936 925 908 881 850 818 784 751 718 685 658 628 603 580 558 538 522 506 490 478 467 457 448 "
    "438 431 424 420 414 411 406"
)
_OSBORNE_2 = 1e-3 * _table(
    "1366 1191 1112 1013 991 885 831 847 786 725 746 679 608 655 616 606 602 626 651 724 649 649 694 644 624 "
    "661 612 558 533 495 500 423 395 375 372 391 396 405 428 429 523 562 607 653 672 708 633 668 645 632 591 "
    "559 597 625 739 710 729 720 636 581 428 292 162 98 54"
)


def _full_rank(x: Array) -> Array:
    return np.asarray(np.pad(x, (0, 45 - x.size)) - 2 * x.sum() / 45 - 1)


def _rank_one(x: Array) -> Array:
    return _counting(35) * (_counting(x.size) @ x) - 1


def _rank_one_with_zeros(x: Array) -> Array:
    return np.pad(_counting(33), 1) * (_counting(x.size)[1:-1] @ x[1:-1]) - 1


def _rosenbrock(x: Array) -> Array:
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def _helical_valley(x: Array) -> Array:
    turns = (np.arctan2(x[1], x[0]) / (2 * np.pi) + 0.25) % 1 - 0.25
    return np.array([10 * (x[2] - 10 * turns), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def _powell_singular(x: Array) -> Array:
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def _freudenstein_roth(x: Array) -> Array:
    a, b = x
    return np.array([a - 13 - 2 * b + 5 * b**2 - b**3, a - 29 - 14 * b + b**2 + b**3])


def _bard(x: Array) -> Array:
    u = _counting(15)
    return np.asarray(_BARD - x[0] - u / (u[::-1] * x[1] + np.minimum(u, u[::-1]) * x[2]))


def _kowalik_osborne(x: Array) -> Array:
    u = _SUBSTRATE
    return np.asarray(_RATE - x[0] * (u**2 + u * x[1]) / (u**2 + u * x[2] + x[3]))


def _meyer(x: Array) -> Array:
    return np.asarray(x[0] * np.exp(x[1] / (45 + 5 * _counting(16) + x[2])) - _MEYER)


def _watson(x: Array) -> Array:
    t = _counting(29) / 29
    equation = polynomial.polyval(t, polynomial.polyder(x)) - polynomial.polyval(t, x) ** 2 - 1
    return np.append(equation, [x[0], x[1] - x[0] ** 2 - 1])


def _box(x: Array) -> Array:
    t = _counting(10) / 10
    return np.asarray(np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t)))


def _jennrich_sampson(x: Array) -> Array:
    return np.asarray(2 + 2 * _counting(10) - np.exp(np.outer(_counting(10), x)).sum(axis=1))


def _brown_dennis(x: Array) -> Array:
    t = _counting(20) / 5
    return np.asarray((x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2)


def _chebyquad(x: Array) -> Array:
    integrals = [0 if degree % 2 else 1 / (1 - degree**2) for degree in range(1, x.size + 1)]
    return np.asarray(chebyshev.chebvander(2 * x - 1, x.size)[:, 1:].mean(axis=0) - integrals)


def _brown_almost_linear(x: Array) -> Array:
    return np.append(x[:-1] + x.sum() - x.size - 1, x.prod() - 1)


def _osborne_1(x: Array) -> Array:
    return np.asarray(_OSBORNE_1 - x[0] - np.exp(-np.outer(10 * np.arange(33), x[3:])) @ x[1:3])


def _osborne_2(x: Array) -> Array:
    t = np.arange(65) / 10
    peaks = np.exp(-x[5:8] * (t[:, None] - x[8:]) ** 2) @ x[1:4]
    return np.asarray(_OSBORNE_2 - x[0] * np.exp(-t * x[4]) - peaks)


def _bdqrtic(x: Array) -> Array:
    return np.append(3 - 4 * x[:-4], np.correlate(x[:-1] ** 2, _counting(4)) + 5 * x[-1] ** 2)


def _cube(x: Array) -> Array:
    return np.append(x[0] - 1, 10 * (x[1:] - x[:-1] ** 3))


def _mancino(x: Array) -> Array:
    i = _counting(x.size)
    v = np.sqrt(x[:, None] ** 2 + i[:, None] / i)
    waves = v * (np.sin(np.log(v)) ** 5 + np.cos(np.log(v)) ** 5)
    return np.asarray(1400 * x + (i - 50) ** 3 + waves.sum(axis=1))


def _heart(x: Array) -> Array:
    """The first four moments of two dipoles in the complex plane."""
    moments = np.vander(x[4:6] + 1j * x[6:], 4, increasing=True).T @ (x[:2] + 1j * x[2:4])
    misses = moments - np.array([-0.69 - 0.044j, -1.57 - 1.31j, -2.65 + 2j, -12.6 + 9.48j])
    return np.column_stack([misses.real, misses.imag]).ravel()


def _halves(n: int) -> Array:
    return np.full(n, 0.5)


def _spread(n: int) -> Array:
    return _counting(n) / (n + 1)


def _mancino_start(n: int) -> Array:
    return -8.710996e-4 * _mancino(np.zeros(n))


def _at(text: str) -> Callable[[int], Array]:
    return partial(np.resize, _table(text))


# Each function with its start, the least known f for each n, and the n that also start ten times as far out.
_FUNCTIONS: list[tuple[Callable[[Array], Array], Callable[[int], Array], dict[int, float], set[int]]] = [
    (_full_rank, np.ones, {9: 36}, {9}),
    (_rank_one, np.ones, {7: 595 / 71}, {7}),
    (_rank_one_with_zeros, np.ones, {7: 662 / 67}, {7}),
    (_rosenbrock, _at("-1.2 1"), {2: 0}, {2}),
    (_helical_valley, _at("-1 0 0"), {3: 0}, {3}),
    (_powell_singular, _at("3 -1 0 1"), {4: 0}, {4}),
    # The global minimum is 0, but this is the one that descents reach from these starts.
    (_freudenstein_roth, _at(".5 -2"), {2: 48.98425368}, {2}),
    (_bard, np.ones, {3: 8.214877307e-3}, {3}),
    (_kowalik_osborne, _at(".25 .39 .415 .39"), {4: 3.075056038e-4}, set()),
    (_meyer, _at(".02 4000 250"), {3: 87.94585517}, set()),
    (_watson, _halves, {6: 2.287670054e-3, 9: 1.399760138e-6, 12: 4.722381e-10}, {6, 9, 12}),
    (_box, _at("0 10 20"), {3: 0}, set()),
    (_jennrich_sampson, _at(".3 .4"), {2: 124.3621824}, set()),
    (_brown_dennis, _at("25 5 -5 -1"), {4: 85822.20163}, {4}),
    (
        _chebyquad,
        _spread,
        {6: 0, 7: 0, 8: 3.516873726e-3, 9: 0, 10: 4.772713696e-3, 11: 2.799761552e-3},
        set(),
    ),
    (_brown_almost_linear, _halves, {10: 0}, set()),
    (_osborne_1, _at(".5 1.5 1 .01 .02"), {5: 5.464894697e-5}, set()),
    (_osborne_2, _at("1.3 .65 .65 .7 .6 3 5 7 2 4.5 5.5"), {11: 4.013773629e-2}, {11}),
    (_bdqrtic, np.ones, {8: 10.23897342, 10: 18.28116175, 11: 22.26059173, 12: 26.27276640}, set()),
    (_cube, _halves, {5: 0, 6: 0, 8: 0}, set()),
    (_mancino, _mancino_start, {5: 0, 8: 0, 10: 0, 12: 0}, {5, 12}),
    (_heart, _at("-.3 -.39 .3 -.344 -1.2 2.69 1.59 -1.5"), {8: 0}, {8}),
]


def more_wild() -> list[LeastSquares]:
    """In the published order. Every second function is held back, with all its problems."""
    return [
        LeastSquares(
            f"{function.__name__[1:].replace('_', '-')}-{n}{'-far' * (factor > 1)}",
            function,
            factor * start(n),
            least,
            held_back=index % 2 == 1,
        )
        for index, (function, start, minima, far) in enumerate(_FUNCTIONS)
        for n, least in minima.items()
        for factor in ((1.0, 10.0) if n in far else (1.0,))
    ]


def as_problems() -> list[Problem]:
    source = "Moré and Wild, Benchmarking derivative-free optimization algorithms"
    return [
        Problem(
            f"more-wild-{p.name}", SumOfSquares(p.residuals), p.x0, best_known=p.best_known, source=source
        )
        for p in more_wild()
    ]
