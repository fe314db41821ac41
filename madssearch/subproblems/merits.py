"""Merit functions that weigh a sample's predicted value against its distance from the evaluated points.

Each scores a set of samples, and the least score wins. They are from section 4 of Vu, D'Ambrosio, Hamadi
and Liberti, "Surrogate-based methods for black-box optimization", unless they say otherwise.
"""

import numpy as np
from scipy.spatial.distance import cdist

from madssearch.core.arrays import Array
from madssearch.subproblems.criteria import log_sigma


def rescale(values: Array, reference: Array | None = None) -> Array:
    """On a scale where `reference`, by default the values themselves, runs from 0 to 1."""
    reference = values if reference is None else reference
    scaled: Array = (values - reference.min()) / (np.ptp(reference) or 1.0)
    return scaled


def weighted_score(values: Array, distances: Array, weight: float) -> Array:
    """w S + (1 - w) D of Regis and Shoemaker, which is the merit function of MATLAB's surrogateopt."""
    return weight * rescale(values) + (1 - weight) * rescale(-distances)


def bumpiness(values: Array, squared_power: Array, worst: float, weight: float) -> Array:
    """The logarithm of Gutmann's μ (T - s)², with the target T = min s - W (worst - min s)."""
    target = values.min() - weight * max(worst - values.min(), 0.0)
    return 2 * log_sigma(values - target) - log_sigma(squared_power)


def cors(values: Array, distances: Array, beta: float) -> Array:
    """The value of samples at least β times the largest distance from the data, and infinity for others."""
    return np.where(distances >= beta * distances.max(), values, np.inf)


def quality(samples: Array, values: Array, distances: Array, steepness: float) -> Array:
    """-Q of qualSolve: the weighted distance that a sample removes, integrated over all the samples."""
    removed = np.maximum(distances - cdist(samples, samples), 0.0)
    score: Array = -removed @ np.exp(-steepness * rescale(values)) / len(samples)
    return score


def weighted_distance(values: Array, distances: Array, steepness: float) -> Array:
    """Equation (13), negated, of Ji, Kim and Xu, "A new framework for combining global and local methods
    in black box optimization".
    """
    return -distances * np.exp(-steepness * rescale(values))
