"""What a value returned by the blackbox means."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from madssearch.core.arrays import Array, Mask

# Simulators written for NOMAD, STYRENE among them, report a failure as 1e20.
FAILURE_MAGNITUDE = 1e20


@dataclass(frozen=True, eq=False)
class Outputs:
    """What one run of the blackbox gave. `Outputs()` is a failure."""

    f: float = np.nan
    c: Array = field(default_factory=lambda: np.empty(0))
    seconds: float = 0.0
    counted: bool = True
    """False if the run is free of charge, as with NOMAD's CNT_EVAL."""
    note: str = ""
    """The cause of a failure, or an executable's outputs as it printed them."""

    @property
    def failed(self) -> bool:
        return not (abs(self.f) < FAILURE_MAGNITUDE and (np.abs(self.c) < FAILURE_MAGNITUDE).all())


def read_outputs(returned: Any) -> Outputs:
    """Read f alone, `(f, c)`, or None for a failure."""
    if isinstance(returned, Outputs):
        return returned
    is_pair = isinstance(returned, tuple | list) and len(returned) == 2
    f, c = returned if is_pair else (returned, ())
    try:
        if f is None or c is None:
            return Outputs() if f is None else read_outputs(f)
        if isinstance(f, str | bytes) or np.iscomplexobj(f):
            raise TypeError
        return Outputs(np.asarray(f, dtype=float).item(), _flatten(c))
    except (TypeError, ValueError):
        raise ValueError(f"fun must return a real number f or a pair (f, c), not {returned!r:.200}") from None


def _flatten(c: Any) -> Array:
    try:
        return np.array(c, dtype=float).ravel()
    except ValueError:
        # Such as [stresses - limit, deflection - 5]: arrays beside numbers.
        return np.concatenate([np.array(part, dtype=float).ravel() for part in c])


def pass_fail(c: Array, unrelaxable: Sequence[int], *, any_values: bool = False) -> Mask:
    """The constraints that seem to say only pass or fail, by these rows of their values.

    Among few points, two values could also be those of a constraint on one variable. So unless `any_values`
    will do, they must be the usual ones, 0 or -1 and 1, or the constraint must be unrelaxable.
    """
    lowest, highest = c.min(axis=0), c.max(axis=0)
    two_valued = ((c == lowest) | ((c == highest) & (c > 0))).all(axis=0)
    plausible = any_values | ((lowest == 0) | (lowest == -1)) & ((highest <= 0) | (highest == 1))
    plausible[list(unrelaxable)] = True
    flags: Mask = two_valued & plausible & (lowest <= 0)
    return flags
