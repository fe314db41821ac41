"""The nearest point to (1, 2), with or without x + y <= 2."""

import numpy as np

BOX = [(-5, 5), (-5, 5)]
BEST = np.array([0.5, 1.5])


def bowl(x, centre=(1, 2)):
    return float((x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2)


def constrained(x):
    """Its minimum is 0.5, at BEST."""
    return bowl(x), [x[0] + x[1] - 2]


def never(x):
    raise AssertionError("an evaluation was paid for")
