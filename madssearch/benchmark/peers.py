"""Other people's solvers, each set up as a competent user would.

Stored runs depend on each peer's options in `solvers.PEERS`, not on this file's text. After a change here
that alters what a peer does, raise its revision there.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from madssearch.core.arrays import Array
from madssearch_problems import Problem

# For the solvers that take no constraints: the weight of the violation, in units of 1 + |f(x0)|.
_PENALTY = 100.0


class _Blackbox:
    """What a careful user wraps around a simulation.

    It hides fixed variables, rounds integer ones, and never pays twice for a point, although SciPy asks
    for f and for c in separate calls.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._free = problem.lower < problem.upper
        self._known: dict[bytes, tuple[float, Array]] = {}
        self.x0, self.integer = problem.x0[self._free], problem.integrality[self._free]
        self.lower, self.upper = problem.lower[self._free], problem.upper[self._free]
        self.f0, c0 = self._evaluate(self.x0)
        self.m = c0.size

    def __call__(self, free: Array) -> tuple[float, Array]:
        f, c = self._evaluate(free)
        return (f, np.full(self.m, np.nan)) if np.isnan(f) else (f, c)

    def _evaluate(self, free: Array) -> tuple[float, Array]:
        x = self._problem.x0.copy()
        x[self._free] = np.where(self.integer, np.round(free), free) + 0.0
        key = x.tobytes()
        if key not in self._known:
            self._known[key] = self._problem.fun(x)
        return self._known[key]

    def box(self) -> list[tuple[float, float]]:
        if not np.isfinite(self.upper - self.lower).all():
            raise ValueError("this solver needs finite bounds on every variable")
        return list(zip(self.lower, self.upper, strict=True))

    def penalised(self, free: Array) -> float:
        """An exact penalty. A failure gets a value that is poor, but not so large as to ruin a model."""
        f, c = self(free)
        size = 1 + abs(np.nan_to_num(self.f0))
        return float(_PENALTY * size if np.isnan(f) else f + _PENALTY * size * np.maximum(c, 0).sum())


def nomad(problem: Problem, max_evals: int, seed: int, *, parameters: Sequence[str] = ()) -> None:
    """`PyNomad.optimize`, told which variables are integers and which constraints are unrelaxable."""
    import PyNomad

    blackbox = _Blackbox(problem)

    def evaluate(point: Any) -> int:
        f, c = blackbox(np.array([point.get_coord(i) for i in range(point.size())]))
        if np.isnan(f):
            return 0
        point.setBBO(" ".join(map(repr, [f, *c.tolist()])).encode())
        return 1

    def vector(values: Array) -> str:
        # Given inf as a bound, NOMAD stops after one evaluation.
        return f"( {' '.join(repr(v) if np.isfinite(v) else '-' for v in values.tolist())} )"

    barriers = ["EB" if j in problem.unrelaxable else "PB" for j in range(blackbox.m)]
    lines = [
        f"DIMENSION {blackbox.x0.size}",
        f"BB_OUTPUT_TYPE {' '.join(['OBJ', *barriers])}",
        f"BB_INPUT_TYPE ( {' '.join(np.where(blackbox.integer, 'I', 'R'))} )",
        f"LOWER_BOUND {vector(blackbox.lower)}",
        f"UPPER_BOUND {vector(blackbox.upper)}",
        f"MAX_BB_EVAL {max_evals}",
        f"SEED {seed}",
        "DISPLAY_DEGREE 0",
    ]
    PyNomad.optimize(evaluate, blackbox.x0.tolist(), [], [], [*lines, *parameters])


def trust_region(
    problem: Problem, max_evals: int, seed: int, *, method: str, first_step: float, last_radius: float
) -> None:
    """SciPy's COBYLA or COBYQA, on variables scaled so that one radius suits them all.

    The first step is `first_step` times a variable's range, or else times its start but at least 1, which is
    SciPy's default. COBYQA's own `scale=True` calls the constraints at extra points, and solves less.
    """
    from scipy.optimize import Bounds, NonlinearConstraint, minimize

    blackbox = _Blackbox(problem)
    x0, width = blackbox.x0, blackbox.upper - blackbox.lower
    scale = np.where(np.isfinite(width), first_step * width, np.maximum(first_step * np.abs(x0), 1))
    scale = np.where(blackbox.integer, np.maximum(scale, 1), scale)
    # The harness ends the run; this only ends one that keeps asking for known points.
    calls = 10 * max_evals
    options = {
        "COBYLA": {"rhobeg": 1.0, "tol": last_radius, "maxiter": calls},
        "COBYQA": {"initial_tr_radius": 1.0, "final_tr_radius": last_radius, "maxfev": calls},
    }
    constraint = NonlinearConstraint(lambda z: blackbox(x0 + scale * z)[1], -np.inf, 0)
    minimize(
        lambda z: blackbox(x0 + scale * z)[0],
        np.zeros(x0.size),
        method=method,
        bounds=Bounds((blackbox.lower - x0) / scale, (blackbox.upper - x0) / scale),
        constraints=[constraint] if blackbox.m else [],
        options=options[method],
    )


def dual_annealing(problem: Problem, max_evals: int, seed: int) -> None:
    from scipy import optimize

    blackbox = _Blackbox(problem)
    optimize.dual_annealing(blackbox.penalised, blackbox.box(), x0=blackbox.x0, maxiter=max_evals, rng=seed)


def direct(problem: Problem, max_evals: int, seed: int) -> None:
    """SciPy's DIRECT, with the tolerances on volume and length off so that it uses its budget."""
    from scipy import optimize

    blackbox = _Blackbox(problem)
    limits = {"maxfun": 2 * max_evals, "maxiter": 2 * max_evals, "vol_tol": 0.0, "len_tol": 0.0}
    optimize.direct(blackbox.penalised, blackbox.box(), **limits)


def dycors(problem: Problem, max_evals: int, seed: int) -> None:
    """pySOT's DYCORS as in its examples: a cubic RBF with a linear tail on a symmetric Latin hypercube."""
    from poap.controller import SerialController
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import OptimizationProblem
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import CubicKernel, LinearTail, RBFInterpolant

    blackbox = _Blackbox(problem)
    n = len(blackbox.box())
    task = type("Task", (OptimizationProblem,), {"eval": staticmethod(blackbox.penalised)})()
    task.dim, task.lb, task.ub = n, blackbox.lower, blackbox.upper
    task.int_var, task.cont_var = np.flatnonzero(blackbox.integer), np.flatnonzero(~blackbox.integer)
    # pySOT draws from the global generator, and this process lives for one run.
    np.random.seed(seed)  # noqa: NPY002
    controller = SerialController(blackbox.penalised)
    controller.strategy = DYCORSStrategy(
        max_evals=max_evals,
        opt_prob=task,
        exp_design=SymmetricLatinHypercube(dim=n, num_pts=2 * (n + 1)),
        surrogate=RBFInterpolant(dim=n, lb=task.lb, ub=task.ub, kernel=CubicKernel(), tail=LinearTail(n)),
        extra_points=blackbox.x0[None],
        extra_vals=np.array([[blackbox.penalised(blackbox.x0)]]),
    )
    controller.run()
