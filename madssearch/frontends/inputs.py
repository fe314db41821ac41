"""Turning a start, bounds and grids, as users give them, into one validated `Problem`."""

import inspect
import numbers
import operator
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from madssearch.core.arithmetic import own_arithmetic
from madssearch.core.arrays import Array
from madssearch.frontends.categorical import check_categorical
from madssearch.frontends.constraints import read_constraints
from madssearch.problem.goal import Goal
from madssearch.problem.grids import round_to_grid
from madssearch.problem.labels import Labels
from madssearch.problem.outputs import FAILURE_MAGNITUDE, real_array
from madssearch.problem.problem import DEFAULT_CONFIDENCE, Problem
from madssearch.problem.scales import FIRST_STEP_SHARE, first_steps
from madssearch.problem.space import Equalities
from madssearch.records.journal.stored import noisy_confidence

MOST_VARIABLES = 1000
# Many codes write 1e20 for an open bound. It is meant as a number if the start, or the other bound, is on
# its side of 0 and at least this share of it.
_SHARE_OF_HUGE_BOUND = 1e-8
# If the first step that the bounds suggest is this many times the one that the start suggests, the first
# evaluations decide between the two.
_SCALES_APART = 1e3


@own_arithmetic()
def read_problem(x0: Any, bounds: Any, given: Mapping[str, Any], goal: Goal, **stated: Any) -> Problem:
    """`given` has the other arguments of `minimize` that state a problem; `stated`, fields of it."""
    equalities, equality_tol = given.get("equalities"), given["equality_tol"]
    indices, tolerances = _read_indices("equalities", equalities), _numbers("equality_tol", equality_tol)
    if tolerances.shape not in ((), (1,), (len(indices),)) or not tolerances.size:
        raise ValueError(f"equality_tol has {tolerances.size} entries, but equalities has {len(indices)}")
    if not (tolerances > 0).all():
        raise ValueError(f"equality_tol must be positive, not {equality_tol!r}")
    unrelaxable = _read_indices("unrelaxable", given["unrelaxable"])
    if len(set(indices)) < len(indices) or set(indices) & set(unrelaxable):
        raise ValueError(f"equalities names a constraint twice, or one that is unrelaxable: {equalities!r}")
    known = read_constraints(given["constraints"], count_variables(x0, bounds), float(tolerances.min()))
    return make_problem(
        x0,
        bounds,
        **{name: given.get(name) for name in ("integrality", "granularity", "categorical")},
        unrelaxable=unrelaxable,
        linear=known.linear,
        linear_equalities=known.equalities,
        seed=given["seed"],
        # The functions' fingerprints are taken here, before any call can change what they read.
        goal=replace(
            goal, limits=(*goal.limits, *(each.limit(name) for name, each in known.functions.items()))
        ),
        functions=known.functions,
        equalities=indices,
        equality_tol=tuple(np.broadcast_to(tolerances, len(indices)).tolist()),
        **read_noise(given["noisy"], given.get("confidence"), given["journal"]),
        **stated,
    )


def read_noise(noisy: Any, confidence: Any, journal: Any) -> dict[str, Any]:
    """These two fields of a problem. Outputs stay random if the journal says that they are."""
    if confidence is not None and not (isinstance(confidence, numbers.Real) and 0.5 <= float(confidence) < 1):
        raise ValueError(f"confidence must be at least 0.5 and below 1, such as 0.95, not {confidence!r}")
    if read_flag("noisy", noisy):
        return {"noisy": True, "confidence": float(confidence or DEFAULT_CONFIDENCE)}
    if (stored := noisy_confidence(journal)) is not None:
        warn(
            f"the journal {journal} holds random outputs, so the run goes on with noisy=True. "
            "If they are exact, name another journal and pass this one as `initial`"
        )
        return read_noise(True, stored if confidence in (None, DEFAULT_CONFIDENCE) else confidence, None)
    if confidence not in (None, DEFAULT_CONFIDENCE):
        warn("confidence has no effect without noisy=True")
    return {}


def read_flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def make_problem(
    x0: Any,
    bounds: Any = None,
    *,
    integrality: Any = None,
    granularity: Any = None,
    categorical: Any = (),
    unrelaxable: Any = (),
    linear: tuple[Array, Array] | None = None,
    linear_equalities: Equalities | None = None,
    scale: Any = None,
    seed: int = 0,
    **stated: Any,
) -> Problem:
    """`x0` is a point, rows of points, or None. `scale` gives first frame sizes; NaN keeps our choice."""
    starts = None if x0 is None else _read_starts(x0)
    n = count_variables(x0, bounds)
    steps = _read_grid(integrality, granularity, n)
    matrix, limit = (np.empty((0, n)), np.empty(0)) if linear is None else linear
    labelled = sorted(_read_indices("categorical", categorical, into="x"))
    rows = matrix if linear_equalities is None else np.vstack([matrix, linear_equalities.matrix])
    check_categorical(labelled, np.array(_read_bounds(bounds, n)), steps, rows)
    steps[labelled] = 1
    written = np.array(_tighten_to_grid(*_read_bounds(bounds, n), steps))
    lower, upper = _open_huge_bounds(written, starts)
    given = _design(lower, upper, seed) if starts is None else starts
    inside = np.clip(round_to_grid(given, steps), *written)
    problem = Problem(
        starts=inside,
        lower=lower,
        upper=upper,
        granularity=steps,
        scale=_choose_scale(inside[0], lower, upper, steps, scale),
        linear_matrix=matrix,
        linear_limit=limit,
        linear_equalities=linear_equalities,
        categorical=tuple(i for i in labelled if lower[i] < upper[i]),
        written_bounds=None if np.array_equal(written, [lower, upper]) else written,
        unrelaxable=tuple(sorted(set(_read_indices("unrelaxable", unrelaxable)))),
        **stated,
    )
    if starts is None and problem.categorical:
        labels = Labels(problem)
        inside = labels.put(inside, labels.spread(len(inside), np.random.default_rng(seed)))
        problem = replace(problem, starts=inside)
    valid = np.array([moved for x in inside if (moved := problem.nearest_valid(x)) is not None])
    if len(valid) < (1 if starts is None else len(starts)):
        limits = " and ".join(limit.label for limit in problem.screened)
        raise ValueError(
            f"no design was found that meets {limits}; give one as the start"
            if limits
            else "no point inside the bounds meets the linear constraints"
        )
    problem = _fit_scale_to_constraints(problem, valid)
    if starts is None:
        return problem
    _warn_if_moved(problem, starts, inside)
    fine = _fine_scale(problem, valid[0], scale)
    return problem if fine is None else replace(problem, fine_scale=fine)


def _warn_if_moved(problem: Problem, starts: Array, inside: Array) -> None:
    """`starts` are as given, and `inside` are these on their grids and within their bounds."""
    valid = problem.starts
    # The tolerance lets 4095.1 pass as a multiple of 0.1, in single precision too.
    moved_far = (np.abs(valid - starts) > 1e-7 * np.abs(starts) + 1e-9 * problem.scale).any(axis=1)
    if (moved_far & ~(problem.allows(starts) & (inside == starts).all(axis=1))).any():
        broken = (
            "the start breaks a limit"
            if problem.names
            else "x0 breaks its bounds, grid or linear constraints"
        )
        moved_to = "; ".join(map(problem.spell, valid)) if problem.names else valid.squeeze().tolist()
        warn(f"{broken}; it was moved to {moved_to}")


def warn(message: str) -> None:
    """Warn at the line of the user's program, however deep the call is."""
    level, frame = 1, inspect.currentframe()
    package = Path(__file__).parents[1]
    # Our decorators put frames of contextlib between our own.
    while frame is not None and (
        Path(frame.f_code.co_filename).is_relative_to(package)
        or frame.f_globals.get("__name__") == "contextlib"
    ):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def count_variables(x0: Any, bounds: Any) -> int:
    if x0 is None and bounds is None:
        raise ValueError("give x0, or finite bounds to choose a start in")
    n = _read_starts(x0).shape[1] if x0 is not None else _bound_arrays(bounds)[0].size
    if not 0 < n <= MOST_VARIABLES:
        raise ValueError(f"the problem has {n} variables; madssearch takes from 1 to {MOST_VARIABLES:,}")
    return int(n)


def per_variable(name: str, given: Any, n: int) -> Array:
    """One number for all variables, or one for each."""
    values = _numbers(name, given)
    if values.shape not in ((), (n,)):
        raise ValueError(f"{name} has {values.size} entries, but there are {n} variables")
    return np.broadcast_to(values, n).copy()


def _numbers(name: str, given: Any) -> Array:
    try:
        return real_array(given)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, not {given!r:.200}") from None


def _read_starts(x0: Any) -> Array:
    starts = np.atleast_2d(_numbers("x0", x0))
    if starts.ndim > 2 or not np.isfinite(starts).all():
        raise ValueError(f"x0 must be a vector of finite numbers, with no NaN; it is {x0!r:.200}")
    return starts


def _bound_arrays(bounds: Any) -> tuple[Array, Array]:
    pairs: list[Any]
    if isinstance(bounds, Bounds):
        pairs = list(zip(*np.broadcast_arrays(bounds.lb, bounds.ub), strict=True))
    else:
        pairs = list(bounds) if np.iterable(bounds) else [None]
    if len(pairs) == 2 and not any(map(np.iterable, pairs)):
        pairs = [tuple(pairs)]
    if not all(np.iterable(pair) and len(list(pair)) == 2 for pair in pairs):
        raise ValueError("bounds must be SciPy's Bounds, or one (lower, upper) pair for each variable")
    lower = _numbers("bounds", [-np.inf if low is None else low for low, _ in pairs])
    upper = _numbers("bounds", [np.inf if high is None else high for _, high in pairs])
    return lower, upper


def _read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    lower, upper = _bound_arrays(Bounds() if bounds is None else bounds)
    if lower.size == 1 and (bounds is None or isinstance(bounds, Bounds)):
        lower, upper = np.repeat(lower, n), np.repeat(upper, n)
    if lower.size != n:
        raise ValueError(f"bounds has {lower.size} pairs, but x0 has {n} variables")
    for i in np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)):
        raise ValueError(f"bounds[{i}] is ({lower[i]}, {upper[i]}): lower must be a number at most upper")
    return lower, upper


def _open_huge_bounds(bounds: Array, starts: Array | None) -> Array:
    """The lower and upper bounds, with infinity for those of 1e20 or more that stand for "none"."""
    outward = np.array([[-1.0], [1.0]])
    inside = bounds if starts is None else np.clip(starts[0], *bounds)
    evidence = outward * (inside[::-1] if starts is None else inside)
    sizes = outward * bounds
    is_open = (sizes >= FAILURE_MAGNITUDE) & (evidence < _SHARE_OF_HUGE_BOUND * sizes)
    return np.where(is_open, outward * np.inf, bounds)


def _read_grid(integrality: Any, granularity: Any, n: int) -> Array:
    if getattr(granularity, "dtype", None) == np.float32:
        # In single precision 0.1 is 0.10000000149, whose multiples nobody means.
        granularity = np.asarray(granularity).astype(str)
    steps = per_variable("granularity", 0 if granularity is None else granularity, n)
    if not (np.isfinite(steps) & (steps >= 0)).all():
        raise ValueError(f"granularity must be 0 or a positive step for each variable, not {steps.tolist()}")
    mask = per_variable("integrality", 0 if integrality is None else integrality, n)
    if not np.isin(mask, (0, 1)).all():
        raise ValueError(f"integrality must be a mask of True and False, not {mask.tolist()}")
    for i in np.flatnonzero((mask == 1) & (steps % 1 != 0)):
        raise ValueError(f"variable {i} is an integer by integrality, but its granularity is {steps[i]}")
    return np.where(mask == 1, np.maximum(steps, 1), steps)


def _tighten_to_grid(lower: Array, upper: Array, steps: Array) -> tuple[Array, Array]:
    ends = []
    for bound, inward in ((lower, 1), (upper, -1)):
        finite = np.where(np.isfinite(bound), bound, 0.0)
        nearest = round_to_grid(finite, steps)
        outside = inward * (finite - nearest) > 1e-9 * steps
        on_grid = round_to_grid(nearest + inward * steps * outside, steps)
        # A bound within rounding of the grid still binds exactly.
        ends.append(np.clip(np.where(np.isfinite(bound), on_grid, bound), lower, upper))
        for i in np.flatnonzero(np.isfinite(bound) & (np.abs(ends[-1] - on_grid) > 1e-9 * steps)):
            raise ValueError(f"bounds[{i}] is ({lower[i]}, {upper[i]}), with no multiple of {steps[i]}")
    return ends[0], ends[1]


def _read_indices(name: str, indices: Any, into: str = "c") -> tuple[int, ...]:
    given = [] if indices is None else list(indices) if np.iterable(indices) else [indices]
    if not all(isinstance(i, int | np.integer) and not isinstance(i, bool) and i >= 0 for i in given):
        raise ValueError(f"{name} must list indices into {into}, counted from 0, not {indices!r}")
    return tuple(map(operator.index, given))


def _design(lower: Array, upper: Array, seed: int) -> Array:
    """The centre of the box, then a Latin hypercube of n + 1 points."""
    from scipy.stats import qmc

    for i in np.flatnonzero(~np.isfinite(upper - lower)):
        raise ValueError(f"without x0 every variable needs finite bounds, but bounds[{i}] is open")
    shares = qmc.LatinHypercube(lower.size, rng=np.random.default_rng(seed)).random(lower.size + 1)
    design: Array = lower + np.vstack([np.full(lower.size, 0.5), shares]) * (upper - lower)
    return design


def _choose_scale(start: Array, lower: Array, upper: Array, steps: Array, given: Any) -> Array:
    scale = first_steps(start, lower, upper, steps)
    if given is None:
        return scale
    wanted = per_variable("the initial frame size", given, start.size)
    if (wanted <= 0).any() or np.isinf(wanted).any():
        raise ValueError(f"the initial frame size must be positive, not {wanted.tolist()}")
    width = upper - lower
    return np.where(np.isnan(wanted) | (width == 0), scale, np.maximum(np.minimum(wanted, width), steps))


def _fit_scale_to_constraints(problem: Problem, starts: Array) -> Problem:
    """Linear constraints may carry the start far away, or confine a variable far more than its bounds do."""
    if not np.array_equal(starts, problem.starts):
        scale = _choose_scale(starts[0], problem.lower, problem.upper, problem.granularity, None)
        problem = replace(problem, starts=starts, scale=np.maximum(scale, problem.scale))
    axes = problem.axes
    if axes.basis is None:
        return problem
    reach = np.abs(problem.scale[axes.free, None] * axes.basis).max(axis=0, initial=0.0)
    confined = (reach > 0) & (reach < FIRST_STEP_SHARE * problem.scale)
    scale = np.where(confined, np.maximum(reach, problem.granularity), problem.scale)
    return replace(problem, scale=scale) if confined.any() else problem


def _fine_scale(problem: Problem, start: Array, given: Any) -> Array | None:
    """The scales that the start alone suggests, where they are far below those of the bounds."""
    fine = np.maximum(np.where(start == 0, 1.0, FIRST_STEP_SHARE * np.abs(start)), problem.granularity)
    may_be_fine = (problem.scale >= _SCALES_APART * fine) & (fine > 1e-100) & (problem.lower < problem.upper)
    if given is not None:
        may_be_fine &= np.isnan(per_variable("the initial frame size", given, start.size))
    return np.where(may_be_fine, fine, problem.scale) if may_be_fine.any() else None
