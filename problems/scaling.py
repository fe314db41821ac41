"""One smooth problem at any size, for measuring how a solver's cost grows."""

import numpy as np

from madssearch_problems.problem import Array, Problem

# The curvatures of the objective span this ratio, so that no solver gets a sphere.
_CONDITION = 30.0


def valley(n: int, m: int) -> Problem:
    """A convex, non-quadratic objective in an intersection of m balls, built around a known optimum.

    With d = x - x*, f = Σ log cosh((A d)_i) + |d|²/20 - Σ u_j·d, the last sum over the active balls, whose
    outward normals at x* are the u_j. So x* meets the KKT conditions with multipliers of 1, and f* = 0.
    """
    rng = np.random.default_rng([n, m])
    optimum = rng.uniform(-2, 2, n)
    rotation = np.linalg.qr(rng.standard_normal((n, n))).Q
    matrix = np.geomspace(1, np.sqrt(_CONDITION), n)[:, None] * rotation / np.sqrt(_CONDITION) * 2
    normals = rng.standard_normal((m, n))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    active = max(1, min(m, n) // 2)
    slack = np.concatenate([np.zeros(active), rng.uniform(0.5, 2, m - active)])
    gradient = normals[:active].sum(axis=0)

    def fun(x: Array) -> tuple[float, Array]:
        d = x - optimum
        turned = matrix @ d
        f = (np.logaddexp(turned, -turned) - np.log(2)).sum() + d @ d / 20 - gradient @ d
        return float(f), normals @ d + d @ d / (4 * n) - slack

    source = "madssearch; built around its optimum"
    return Problem(f"valley-n{n}-m{m}", fun, np.zeros(n), [(-5, 5)] * n, best_known=0, source=source)


def scaling() -> list[Problem]:
    return [valley(2, 2), valley(10, 4), valley(20, 4), valley(50, 4), valley(200, 4), valley(10, 100)]
