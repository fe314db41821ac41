"""A validated problem."""

from dataclasses import dataclass

from madssearch.problem.space import Space


@dataclass(frozen=True, eq=False)
class Problem(Space):
    """All that is known before the first evaluation: where points may lie, and what the outputs mean."""

    unrelaxable: tuple[int, ...] = ()
    equalities: tuple[int, ...] = ()
    equality_tol: tuple[float, ...] = ()
    """One for each of the `equalities`, which like `unrelaxable` are indices into c."""
