"""Outputs for the models to fit."""

import numpy as np


def sample(count=30, n=2):
    x = np.random.default_rng(0).normal(size=(count, n))
    return x, np.column_stack([np.sin(2 * x).sum(axis=1), (x**2).sum(axis=1) - n])


def varied(points):
    x, y = points[:, 0], points[:, 1]
    return np.column_stack([np.sin(2 * x) * y, np.abs(x - 0.2) + y, np.exp(3 * x + y) - 1, x * x - y])
