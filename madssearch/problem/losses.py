"""SciPy's losses for least squares: ρ(r²) / 2 as a function of the residual r, and its two derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from madssearch.core.arrays import Array

_Entrywise = Callable[[Array], Any]

LOSSES: dict[str, tuple[_Entrywise, _Entrywise, _Entrywise]] = {
    "linear": (lambda r: r**2 / 2, lambda r: r, np.ones_like),
    "soft_l1": (
        lambda r: r**2 / (np.hypot(1, r) + 1),
        lambda r: r / np.hypot(1, r),
        lambda r: np.hypot(1, r) ** -3,
    ),
    "huber": (
        lambda r: np.where(np.abs(r) <= 1, r**2 / 2, np.abs(r) - 0.5),
        lambda r: r.clip(-1, 1),
        lambda r: 1.0 * (np.abs(r) <= 1),
    ),
    "cauchy": (
        lambda r: np.log1p(r**2) / 2,
        lambda r: r / (1 + r**2),
        lambda r: (1 - r**2) / (1 + r**2) ** 2,
    ),
    # An infinite residual is a failure, although its arctangent is finite.
    "arctan": (
        lambda r: np.arctan(r**2) / 2 + 0 * r,
        lambda r: r / (1 + r**4),
        lambda r: (1 - 3 * r**4) / (1 + r**4) ** 2,
    ),
}
