"""Problems that are nonsmooth, noisy, rounded or failing."""

from dataclasses import replace

import numpy as np

from madssearch_problems import analytical, engineering
from madssearch_problems.disturbances import failing, flaky, noisy, rounded
from madssearch_problems.problem import Array, Problem

# The default of OptiProfiler's noisy feature. On these problems it is between a twentieth of the
# accuracy that τ = 1e-3 asks for and all of it.
_NOISE_LEVEL = 1e-3
# Several failures in every poll, as with a mesher or a licence server on a bad day.
_FAILURE_SHARE = 0.2

_L1_TARGET = np.array([3, -2, 1.5, 0.5, -0.5, 0.25])
# From a start of round numbers, a coarse mesh hits an optimum of round numbers without meeting any roughness.
OFFSET = np.array([0.1371, -0.2713, 0.1937, -0.3191, 0.1139, 0.2393])


def rosen_suzuki(x: Array) -> tuple[float, Array]:
    x1, x2, x3, x4 = x
    f = x1**2 + x2**2 + 2 * x3**2 + x4**2 - 5 * x1 - 5 * x2 - 21 * x3 + 7 * x4
    c = [
        x1**2 + x2**2 + x3**2 + x4**2 + x1 - x2 + x3 - x4 - 8,
        x1**2 + 2 * x2**2 + x3**2 + 2 * x4**2 - x1 - x4 - 10,
        2 * x1**2 + x2**2 + x3**2 + 2 * x1 - x2 - x4 - 5,
    ]
    return f, np.array(c)


def rosen_suzuki_kinked(x: Array) -> tuple[float, Array]:
    """The first constraint becomes an exact penalty: its multiplier is 1, well below the weight of 10."""
    f, c = rosen_suzuki(x)
    return f + 10 * max(c[0], 0), c[1:]


def mad1(x: Array) -> tuple[float, Array]:
    x1, x2 = x
    return max(x1**2 + x2**2 + x1 * x2 - 1, np.sin(x1), -np.cos(x2)), np.array([0.5 - x1 - x2])


def l1_ball(x: Array) -> tuple[float, Array]:
    """The point of a ball nearest to a target in the 1-norm. It is the target clipped to [-1, 1]."""
    return float(np.abs(x - _L1_TARGET).sum()), np.array([x @ x - 3.5625])


def _weld_wider_than_bar(x: Array) -> bool:
    return bool(x[0] > x[3])


def _in_a_pocket(x: Array) -> bool:
    return bool(np.sin(5 * x[0] + 3 * x[2]) * np.sin(4 * x[1] - 2 * x[3]) > 0.3)


def _shifted(problem: Problem) -> Problem:
    """The same start, and the optimum moved by `OFFSET`."""
    return replace(problem, fun=lambda x: problem.fun(x - OFFSET[: problem.n]))


ROSEN_SUZUKI = Problem(
    "rosen-suzuki", rosen_suzuki, [0] * 4, best_known=-44, source=f"{analytical.HS19.source}, problem 43"
)


def rough() -> list[Problem]:
    kinked = replace(
        ROSEN_SUZUKI,
        name="rosen-suzuki-kinked",
        fun=rosen_suzuki_kinked,
        source=f"{ROSEN_SUZUKI.source}; with one constraint as an exact penalty",
    )
    source = analytical.DISK.source
    disk = Problem("disk5", analytical.disk, [0] * 5, best_known=-5 * np.sqrt(3), source=source)
    crescent = Problem("crescent5", analytical.crescent, [5, 0, 0, 0, -5], best_known=-4, source=source)
    return [
        analytical.HS114,
        analytical.MAD6,
        analytical.PENTAGON,
        Problem("mad1", mad1, [1, 2], best_known=-0.3896595161, source=analytical.MAD6.source),
        _shifted(Problem("l1-ball", l1_ball, [0] * 6, best_known=3.5, source="madssearch; in closed form")),
        _shifted(kinked),
        noisy(engineering.WELDED_BEAM, _NOISE_LEVEL),
        noisy(engineering.PRESSURE_VESSEL, _NOISE_LEVEL),
        noisy(_shifted(ROSEN_SUZUKI), _NOISE_LEVEL),
        noisy(disk, _NOISE_LEVEL),
        # Few digits, but enough for f to resolve τ = 1e-3.
        rounded(analytical.HS19, 4),
        rounded(analytical.HS83, 5),
        rounded(engineering.SPRING, 3),
        rounded(engineering.SPEED_REDUCER, 4),
        flaky(analytical.HS83, _FAILURE_SHARE),
        flaky(_shifted(crescent), _FAILURE_SHARE),
        failing(
            engineering.WELDED_BEAM, _weld_wider_than_bar, "beyond its third constraint, which is active"
        ),
        _shifted(failing(ROSEN_SUZUKI, _in_a_pocket, "in pockets that fill 28% of the space")),
    ]
