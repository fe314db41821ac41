"""Extremely randomised trees: Geurts, Ernst and Wehenkel (2006).

They need no smoothness, and they find the few variables that a jump or a failure depends on, which a model
based on distances does not.
"""

import numpy as np

from madssearch.core.arrays import Array

_TREES = 12


def forest_predictions(points: Array, values: Array, queries: Array, rng: np.random.Generator) -> Array:
    """A row for each tree. With values of 0 and 1, the mean of a column is a probability."""
    if not np.ptp(values):
        return np.full((_TREES, len(queries)), values[0], dtype=float)
    # Imported here, because it takes a second and most runs never need it.
    from sklearn import config_context
    from sklearn.tree import ExtraTreeRegressor

    # Single trees with the checks off, because `ExtraTreesRegressor` spends most of its time on set-up.
    known, asked = (np.ascontiguousarray(rows, dtype=np.float32) for rows in (points, queries))
    # A tree takes values with a tiny variance to be equal.
    low, span = values.min(), np.ptp(values)
    tree = ExtraTreeRegressor(random_state=np.random.RandomState(rng.integers(2**32)))
    with config_context(skip_parameter_validation=True):
        shares = [
            tree.fit(known, (values - low) / span, check_input=False).predict(asked, check_input=False)
            for _ in range(_TREES)
        ]
    predictions: Array = low + span * np.array(shares)
    return predictions
