"""The nearest point to (2, 1) in the unit disc."""

import numpy as np

from madssearch import minimize

BOX = [(-3, 3)] * 2
BEST = 6 - 2 * np.sqrt(5)


def nearest_in_disc(x):
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 2, [x @ x - 1]


def solve(search, fun=nearest_in_disc, x0=(-0.5, -0.3), **options):
    options = {"bounds": BOX, "max_evals": 100, "f_target": BEST + 5e-3, **options}
    return minimize(fun, x0, search=search, **options)
