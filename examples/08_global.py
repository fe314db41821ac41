"""Several local optima: a global search finds the lowest, where the poll alone stops at the nearest."""

import numpy as np

import madssearch


def vibration(x):
    """A mount's worst response against its two tuning masses. Most valleys are not the deepest."""
    response = 3 + np.sin(3 * x[0]) + np.sin(4 * x[1]) + 0.1 * ((x[0] - 3.5) ** 2 + (x[1] - 2.5) ** 2)
    return response, [x[0] + x[1] - 7]


searches = {
    "the poll alone": "none",
    "RBF": madssearch.RBFSearch(design="maximin"),
    "global-local": "global-local",
    "sparse grid": "sparse-grid",
    "a design, then the poll": madssearch.DesignSearch("symmetric", points=30),
}
for label, search in searches.items():
    # A global search needs bounds on every variable, and goes on restarting until the budget is spent.
    result = madssearch.minimize(vibration, [1.0, 1.0], bounds=[(0, 5), (0, 5)], search=search, max_evals=150)
    print(f"{label:25} f = {result.fun:.4f} at {result.x.round(3)}")
