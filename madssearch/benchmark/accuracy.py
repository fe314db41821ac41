"""When a point counts as feasible, and when it solves a problem."""

from dataclasses import dataclass

import numpy as np

from madssearch.core.arrays import Array, Mask

# COBYLA and COBYQA approach an active constraint from outside, so c <= 0 exactly would deny them
# problems that any user would call solved.
FEASIBILITY = 1e-6

# At an infeasible start, f can be near the optimum by chance, which would leave no gap. So the gap is at
# least this share of the optimum: a first feasible point is seldom closer than that.
_LEAST_INFEASIBLE_GAP = 0.1


@dataclass(frozen=True)
class Accuracy:
    """Moré and Wild's τ, a share of the gap at the start; or, if `relative`, a share of the optimum."""

    value: float
    relative: bool = False

    @classmethod
    def of(cls, given: "float | str | Accuracy") -> "Accuracy":
        """From a τ such as 1e-3, or a relative error such as "1%"."""
        if isinstance(given, Accuracy):
            return given
        text = str(given).strip()
        relative = text.endswith("%")
        try:
            value = float(text.removesuffix("%")) / (100 if relative else 1)
        except ValueError:
            value = np.nan
        if not 0 < value < 1:
            raise ValueError(f"an accuracy is a τ between 0 and 1 (1e-3) or an error (1%), not {given!r}")
        return cls(value, relative)

    def __str__(self) -> str:
        return f"{100 * self.value:g}% error" if self.relative else f"τ = {self.value:g}"

    def target(self, best: float, start_f: float | None, start_violation: float | None) -> float:
        """The highest f that solves a problem: Moré and Wild, "Benchmarking derivative-free optimization
        algorithms", (2.2). It depends on no solver, also if the start is infeasible or fails.
        """
        if self.relative or start_f is None or start_violation is None:
            gap = abs(best) or 1.0
        elif start_violation <= FEASIBILITY:
            gap = max(start_f - best, 0.0)
        else:
            gap = max(abs(start_f - best), _LEAST_INFEASIBLE_GAP * abs(best)) or 1.0
        return best + self.value * gap


def solves(f: Array, violation: Array, target: float | Array, feasibility: float = FEASIBILITY) -> Mask:
    return (violation <= feasibility) & (f <= target)
