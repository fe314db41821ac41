"""The description of one test problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Function = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Minimise f subject to every c <= 0 and the bounds, where `fun(x)` returns `(f, c)`.

    The fields carry the names and forms of `madssearch.minimize`'s arguments.
    """

    name: str
    fun: Function
    x0: Array
    bounds: tuple[tuple[float, float], ...]
    """A pair for each variable; an open side is infinite."""
    integrality: NDArray[np.bool_]
    unrelaxable: tuple[int, ...]
    best_known: float | None
    """The lowest known f of a feasible point."""
    source: str
    exact: Function | None
    """For a noisy or rounded `fun`, the undisturbed function by which a benchmark judges its points."""
    seeded: Callable[[int], Function] | None
    """For a `fun` with noise or random failures, gives the function of another seed."""
    seeded_start: Callable[[int], Array] | None
    """For a problem with a random start, gives the start of another seed."""

    def __init__(
        self,
        name: str,
        fun: Function,
        x0: ArrayLike,
        bounds: Sequence[tuple[float | None, float | None]] | Array | None = None,
        *,
        integrality: ArrayLike | None = None,
        unrelaxable: Sequence[int] = (),
        best_known: float | None = None,
        source: str = "",
        exact: Function | None = None,
        seeded: Callable[[int], Function] | None = None,
        seeded_start: Callable[[int], Array] | None = None,
    ) -> None:
        if not (isinstance(name, str) and name):
            raise ValueError(f"a problem's name must be a non-empty string, not {name!r}")
        if not callable(fun):
            raise ValueError(f"problem {name}: fun must be callable, not {fun!r}")
        start = np.array(x0, dtype=float, ndmin=1)
        pairs = tuple(
            (-np.inf if low is None else float(low), np.inf if high is None else float(high))
            for low, high in ([(None, None)] * start.size if bounds is None else bounds)
        )
        integers = np.array(np.zeros(start.size) if integrality is None else integrality, dtype=bool, ndmin=1)
        start.flags.writeable = integers.flags.writeable = False
        self.__dict__.update(
            name=name,
            fun=fun,
            x0=start,
            bounds=pairs,
            integrality=integers,
            unrelaxable=tuple(unrelaxable),
            best_known=None if best_known is None else float(best_known),
            source=source,
            exact=exact,
            seeded=seeded,
            seeded_start=seeded_start,
        )
        self._check()

    def _check(self) -> None:
        if self.x0.ndim != 1 or not self.x0.size or not np.isfinite(self.x0).all():
            raise ValueError(f"problem {self.name}: x0 must be a vector of finite numbers")
        for argument, size in (("bounds", len(self.bounds)), ("integrality", self.integrality.size)):
            if size != self.n:
                raise ValueError(f"problem {self.name}: x0 has {self.n} entries, but {argument} has {size}")
        if not ((self.lower <= self.x0) & (self.x0 <= self.upper)).all():
            raise ValueError(f"problem {self.name}: x0 is outside the bounds")
        if (self.x0[self.integrality] % 1).any():
            raise ValueError(f"problem {self.name}: x0 is fractional in an integer variable")
        if self.best_known is not None and not np.isfinite(self.best_known):
            raise ValueError(f"problem {self.name}: best_known must be finite, or None if it is unknown")

    @property
    def n(self) -> int:
        return self.x0.size

    @property
    def lower(self) -> Array:
        return np.array([low for low, _ in self.bounds])

    @property
    def upper(self) -> Array:
        return np.array([high for _, high in self.bounds])

    def with_seed(self, seed: int) -> "Problem":
        """The same problem with the noise, the random failures and the random start of this seed."""
        problem = self if self.seeded is None else replace(self, fun=self.seeded(seed))
        return problem if self.seeded_start is None else replace(problem, x0=self.seeded_start(seed))
