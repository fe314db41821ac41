"""The description of one test problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import LinearConstraint

from madssearch_problems.front import Front

Array = NDArray[np.float64]
# f is a number, or an array if there are several objectives.
Function = Callable[[Array], tuple[Any, Array]]


@dataclass(frozen=True)
class SumOfSquares:
    """The `fun` of a problem whose f is a sum of squares, and whose solvers may see its terms.

    Parameters
    ----------
    residuals : callable
        ``residuals(x)`` returns the vector whose squares add up to f, with NaN for a failure.
    """

    residuals: Callable[[Array], Array]

    def __call__(self, x: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            return float(np.square(self.residuals(x)).sum()), np.empty(0)


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Minimise f subject to c <= 0, `constraints` and the bounds, where `fun(x)` returns `(f, c)`.

    Each argument becomes a read-only field of the same name.

    Parameters
    ----------
    name : str
        By which tables and stored runs know the problem.
    fun : callable
        ``fun(x)`` returns ``(f, c)``, with NaN for a failure. With several objectives f is an array.
    x0 : array_like of shape (n,)
        The start, inside the bounds.
    bounds : sequence of (float or None, float or None), optional
        A pair for each variable, in which None is an open side. By default all are open.
    integrality : array_like of bool, optional
        Which variables are integers. By default none is.
    categorical : sequence of int, default ()
        The indices of those integer variables whose values are labels with no order.
    unrelaxable : sequence of int, default ()
        The entries of c that a solver must treat by the extreme barrier.
    equalities : sequence of int, default ()
        The entries of c that must be 0.
    constraints : scipy.optimize.LinearConstraint, optional
        Linear equalities and inequalities that a solver knows in advance. They are no part of c.
    best_known : float, optional
        The lowest known f of a feasible point.
    objectives : int, optional
        How many values f has. By default as many as `front` has, or 1.
    front : Front, optional
        The best known front of several objectives.
    source : str, default ""
        Where the problem comes from.
    exact : callable, optional
        For a noisy or rounded `fun`, the undisturbed function by which a benchmark scores its points.
    seeded : callable, optional
        For a `fun` with noise or random failures, ``seeded(seed)`` gives the function of that seed.
    seeded_start : callable, optional
        ``seeded_start(seed)`` gives the start of that seed. Without it, a benchmark starts seed 0 at `x0`,
        and draws a start near `x0` for each other seed.
    """

    name: str
    fun: Function
    x0: Array
    bounds: tuple[tuple[float, float], ...]
    integrality: NDArray[np.bool_]
    categorical: tuple[int, ...]
    unrelaxable: tuple[int, ...]
    equalities: tuple[int, ...]
    constraints: LinearConstraint | None
    best_known: float | None
    objectives: int
    front: Front | None
    source: str
    exact: Function | None
    seeded: Callable[[int], Function] | None
    seeded_start: Callable[[int], Array] | None

    def __init__(
        self,
        name: str,
        fun: Function,
        x0: ArrayLike,
        bounds: Sequence[tuple[float | None, float | None]] | Array | None = None,
        *,
        integrality: ArrayLike | None = None,
        categorical: Sequence[int] = (),
        unrelaxable: Sequence[int] = (),
        equalities: Sequence[int] = (),
        constraints: LinearConstraint | None = None,
        best_known: float | None = None,
        objectives: int | None = None,
        front: Front | None = None,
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
            categorical=tuple(categorical),
            unrelaxable=tuple(unrelaxable),
            equalities=tuple(equalities),
            constraints=constraints,
            best_known=None if best_known is None else float(best_known),
            objectives=objectives or (len(front.ideal) if isinstance(front, Front) else 1),
            front=front,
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
        if not all(isinstance(index, int | np.integer) and index >= 0 for index in self.equalities):
            raise ValueError(f"problem {self.name}: equalities must be indices into c, from 0 up")
        if not set(self.categorical) <= set(np.flatnonzero(self.integrality).tolist()):
            raise ValueError(f"problem {self.name}: categorical must be indices of variables in integrality")
        known = self.constraints
        if known is not None and not (isinstance(known, LinearConstraint) and known.A.shape[1] == self.n):
            raise ValueError(f"problem {self.name}: constraints must be a LinearConstraint, {self.n} wide")
        if self.best_known is not None and not np.isfinite(self.best_known):
            raise ValueError(f"problem {self.name}: best_known must be finite, or None if it is unknown")
        if not (isinstance(self.objectives, int) and self.objectives > 0):
            raise ValueError(f"problem {self.name}: objectives must be their number, from 1 up")
        if self.front is not None and not (
            isinstance(self.front, Front) and len(self.front.ideal) == self.objectives
        ):
            raise ValueError(f"problem {self.name}: front must be a Front, with a value for each objective")
        if self.objectives > 1 and self.best_known is not None:
            raise ValueError(
                f"problem {self.name}: with several objectives, front takes the place of best_known"
            )

    @property
    def n(self) -> int:
        return self.x0.size

    @property
    def residuals(self) -> Callable[[Array], Array] | None:
        """The function whose sum of squares is f, if `fun` is a `SumOfSquares`."""
        return self.fun.residuals if isinstance(self.fun, SumOfSquares) else None

    @property
    def lower(self) -> Array:
        return np.array([low for low, _ in self.bounds])

    @property
    def upper(self) -> Array:
        return np.array([high for _, high in self.bounds])

    def arguments(self) -> dict[str, Any]:
        """The keywords that state this problem in `minimize(problem.fun, problem.x0, ...)`."""
        stated = {"bounds": self.bounds, "integrality": self.integrality, "unrelaxable": self.unrelaxable}
        optional = {
            "categorical": self.categorical,
            "equalities": self.equalities,
            "constraints": self.constraints,
        }
        return {**stated, **{name: value for name, value in optional.items() if value}}

    def violations(self, x: Array, c: Array) -> Array:
        """By how much x, whose outputs are c, breaks each entry of c and each row of `constraints`."""
        excess: Array = np.array(c, dtype=float)
        excess[list(self.equalities)] = np.abs(excess[list(self.equalities)])
        if self.constraints is not None:
            excess = np.append(excess, -np.minimum(*self.constraints.residual(x)))
        return excess.clip(min=0.0)

    def with_seed(self, seed: int) -> "Problem":
        """The same problem with the function that `seeded` gives, and the start that `seeded_start` gives."""
        problem = self if self.seeded is None else replace(self, fun=self.seeded(seed))
        return problem if self.seeded_start is None else replace(problem, x0=self.seeded_start(seed))


def random_start(
    name: str, bounds: Sequence[tuple[float, float]], seed: int, whole: ArrayLike = False
) -> Array:
    """Uniform in the box, and rounded where `whole`."""
    lower, upper = np.transpose(bounds)
    x = np.random.default_rng([crc32(name.encode()), seed]).uniform(lower, upper)
    return np.where(whole, np.round(x), x)
