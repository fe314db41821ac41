"""Turning the options of `minimize` into validated `Settings`."""

import inspect
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from madssearch.analysis.gain import gain_left
from madssearch.analysis.linearisation import points_for_errors
from madssearch.core.arithmetic import own_arithmetic
from madssearch.core.errors import unknown_name
from madssearch.engine.settings import Settings
from madssearch.frontends.initial import read_initial
from madssearch.frontends.inputs import per_variable, read_flag
from madssearch.problem.goal import EQUALITY_TOL
from madssearch.problem.problem import DEFAULT_CONFIDENCE, Problem
from madssearch.records.front import check_objective_count
from madssearch.searches.choices.optimiser import MixedAcquisitionOptimiser
from madssearch.searches.registry import choose_order, make_searches

OPTIONS: dict[str, Any] = {
    **dict.fromkeys(("max_evals", "max_time", "f_target", "ftol", "xtol", "workers", "batch_size")),
    **dict.fromkeys(("journal", "initial", "callback", "nomad")),
    **dict.fromkeys(("noisy", "asynchronous", "progress"), False),
    "equality_tol": EQUALITY_TOL,
    "unrelaxable": (),
    "search": "auto",
    "order_poll": True,
    "confidence": DEFAULT_CONFIDENCE,
    "seed": 0,
    "on_error": "raise",
}
"""The options that `minimize`, `solve`, studies and the OpenMDAO driver share, with their defaults."""


@own_arithmetic()
def make_settings(problem: Problem, given: Mapping[str, Any]) -> Settings:
    """From those of the `OPTIONS` that steer the solver. Those left out have their defaults."""
    options = {**OPTIONS, "batch_size": 1, **given}
    max_evals, max_time, nomad = options["max_evals"], options["max_time"], options["nomad"]
    f_target, ftol, xtol = options["f_target"], options["ftol"], options["xtol"]
    searches = make_searches(options["search"], problem)
    if problem.goal.several:
        refuse_for_front(options)
    if len(problem.goal.objectives) > 1:
        check_objective_count(len(problem.goal.objectives))
    if max_time is not None and not (isinstance(max_time, numbers.Real) and float(max_time) > 0):
        raise ValueError(f"max_time must be a positive number of seconds, not {max_time!r}")
    if f_target is not None and not (isinstance(f_target, numbers.Real) and not np.isnan(float(f_target))):
        raise ValueError(f"f_target must be a number, not {f_target!r}")
    tolerance = None if xtol is None else per_variable("xtol", xtol, problem.n)
    if tolerance is not None and not (tolerance >= 0).all():
        raise ValueError(f"xtol must not be negative, but is {xtol!r}")
    lines = [nomad] if isinstance(nomad, str) else list(nomad or ())
    if not all(isinstance(line, str) for line in lines):
        raise TypeError(f"nomad must be parameter lines such as 'DIRECTION_TYPE ORTHO 2N', not {nomad!r}")
    return Settings(
        searches=searches,
        order=choose_order(searches) if read_flag("order_poll", options["order_poll"]) else None,
        acquisition=MixedAcquisitionOptimiser if searches else None,
        nomad_lines=[line for text in lines for line in text.splitlines()],
        max_evals=None if max_evals is None else read_count("max_evals", max_evals),
        max_time=None if max_time in (None, np.inf) else float(options["max_time"]),
        f_target=-np.inf if f_target is None else float(f_target),
        ftol=read_ftol(ftol),
        relative_ftol=options.get("relative_ftol", False),
        gain_left=gain_left,
        points_for_errors=points_for_errors,
        xtol=tolerance,
        seed=options["seed"],
        batch_size=read_count("batch_size", options["batch_size"]),
        initial=read_initial(options["initial"], problem),
    )


def refuse_for_front(options: Mapping[str, Any]) -> None:
    for name in (name for name in ("f_target", "ftol", "xtol") if options.get(name) is not None):
        raise ValueError(
            f"{name} does not go with several objectives: "
            "a front is filled in until max_evals, max_time or a callback ends the run"
        )


def read_ftol(ftol: Any) -> float:
    if ftol is None:
        return 0.0
    if isinstance(ftol, bool) or not isinstance(ftol, numbers.Real) or not 0 <= float(ftol) < np.inf:
        raise ValueError(f"ftol must be a finite number from 0, in the objective's units, not {ftol!r}")
    return float(ftol)


def read_count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if float(value) < 1:
        raise ValueError(f"{name} must be at least 1, not {value!r}")
    return int(float(value))


def read_seed(seed: Any) -> int:
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a whole number from 0, a NumPy Generator or None, not {seed!r}")
    return int(seed)


# What SciPy and other solvers call our options, where the spelling is too far off to guess from.
_OTHER_NAMES = {
    "maxfev": "max_evals",
    "maxiter": "max_evals",
    "budget": "max_evals",
    "tol": "xtol",
    "fatol": "ftol",
    "disp": "progress",
    "verbose": "progress",
    "method": "search",
    "n_jobs": "workers",
    "random_state": "seed",
    "rng": "seed",
}


def refuse_unknown(unknown: Mapping[str, object], known: Callable[..., Any] | Iterable[str]) -> None:
    """`known` is the valid names, or a function that takes them."""
    names = inspect.signature(known).parameters if callable(known) else known
    valid = [name for name in names if name not in ("self", "unknown")]
    for name in unknown:
        meant = _OTHER_NAMES.get(name)
        hint = f"unknown option {name!r}; did you mean {meant!r}?"
        raise TypeError(hint if meant in valid else unknown_name("option", name, valid))


def with_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    """All `OPTIONS`. A seed of None is drawn here, so that the problem and its run get the same."""
    return {**OPTIONS, **options, "seed": read_seed(options.get("seed", 0))}
