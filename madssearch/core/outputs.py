"""What a value returned by the blackbox means."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from madssearch.core.arrays import Array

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
