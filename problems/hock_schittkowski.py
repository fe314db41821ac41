"""Hock-Schittkowski problems, from the S2MPJ translation of CUTEst that ships with OptiProfiler.

S2MPJ has 59 of them with inequality constraints and no equalities. Left out are HS19 and HS83, which the
paper's suite has; the variants of an earlier problem (89-92, 96-98, 102, 103); and the four that take over
5 ms an evaluation (67, 85, 88, 105). The other 44 were sorted by size, then by number. Of the 26 with at
most 3 variables every second is kept, and of the 18 larger ones two of every three.
"""

from functools import cache, partial
from typing import Any

import numpy as np

from madssearch_problems.problem import Array, Problem

try:
    from optiprofiler.problem_libs.s2mpj import s2mpj_load
except ImportError as error:
    raise ImportError(
        "the Hock-Schittkowski suite needs OptiProfiler: pip install 'madssearch[bench]'"
    ) from error

# The best of SLSQP runs with exact gradients from several starts. For 20, 33, 106 and 116 this is below
# the value in the CUTEst file, and for 72 slightly above it.
BEST_KNOWN = {
    10: -1.0,
    12: -30.0,
    15: 306.5,
    17: 1.0,
    20: 38.19872981,
    22: 1.0,
    24: -1.0,
    59: -7.802789472,
    30: 1.0,
    33: -4.585786438,
    35: 0.1111111111,
    37: -3456.0,
    65: 0.9535288568,
    43: -44.0,
    44: -15.0,
    72: 727.6793578,
    76: -4.681818182,
    86: -32.34867897,
    93: 135.0759628,
    100: 680.6300574,
    101: 1809.764769,
    106: 7049.248021,
    108: -0.8660254038,
    116: 97.58750956,
    117: 32.34867897,
}


@cache
def _load(number: int) -> Any:
    return s2mpj_load(f"HS{number}")


def _evaluate(number: int, x: Array) -> tuple[float, Array]:
    """Linear constraints are outputs like the others, as they would be in a simulation."""
    loaded = _load(number)
    return float(loaded.fun(x)), np.concatenate([loaded.cub(x), loaded.aub @ x - loaded.bub])


def hock_schittkowski() -> list[Problem]:
    return [
        Problem(
            f"hs{number}",
            partial(_evaluate, number),
            np.clip(_load(number).x0, _load(number).xl, _load(number).xu),
            np.column_stack([_load(number).xl, _load(number).xu]),
            best_known=best,
            source="Hock and Schittkowski, Test examples for nonlinear programming codes; through S2MPJ",
        )
        for number, best in BEST_KNOWN.items()
    ]
