"""From the arguments of `minimize`, `pareto` or `Optimizer`, by name, to a run."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from scipy.optimize import OptimizeResult

from madssearch.core.arithmetic import users_code
from madssearch.core.errors import unknown_name
from madssearch.engine.result import Status
from madssearch.engine.run import IterationHook, Run, Stop
from madssearch.engine.settings import Settings
from madssearch.evaluation.assemble import open_evaluator, worker_count
from madssearch.evaluation.function import FunctionBlackbox
from madssearch.evaluation.programs.executable import Executable, goal_of
from madssearch.frontends.doubts import Doubts
from madssearch.frontends.driver import result_of, solve
from madssearch.frontends.inputs import read_problem
from madssearch.frontends.named.simulation import Simulation
from madssearch.frontends.options import make_settings, read_flag, read_seed
from madssearch.frontends.progress import watching
from madssearch.problem.fingerprint import fingerprint
from madssearch.problem.meaning import Meaning
from madssearch.problem.problem import Problem


def set_up(
    given: Mapping[str, Any], meaning: Meaning, unrelaxable: Iterable[int] = ()
) -> tuple[Problem, Settings, Meaning]:
    """Validate the `given` arguments. `unrelaxable` adds the entries of c that a program declares so."""
    given = {**given, "seed": read_seed(given["seed"]), "meaning": meaning}
    problem, known = read_problem(**_taken_by(read_problem, given))
    meaning = replace(meaning, constraints=known.outputs, flags=problem.unrelaxable)
    if unrelaxable:
        problem = replace(problem, unrelaxable=tuple(sorted({*problem.unrelaxable, *unrelaxable})))
    return problem, make_settings(problem, **_taken_by(make_settings, given | {"meaning": meaning})), meaning


def _taken_by(function: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    return {name: given[name] for name in inspect.signature(function).parameters if name in given}


def run_function(given: Mapping[str, Any], meaning: Meaning) -> OptimizeResult:
    """Carry out a call of `minimize` or `pareto`. `meaning` is that of a plain function's outputs."""
    fun, on_error, batch_size = given["fun"], given["on_error"], given["batch_size"]
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r}")
    if on_error not in ("raise", "fail"):
        raise ValueError(unknown_name("on_error", str(on_error), ("raise", "fail")))
    asynchronous, progress = (read_flag(name, given[name]) for name in ("asynchronous", "progress"))
    if asynchronous and batch_size not in (None, 1):
        raise ValueError("an asynchronous run has no batches: leave out batch_size")
    if batch_size is None:
        batch_size = 1 if asynchronous else worker_count(given["workers"])
    args = given["args"] if isinstance(given["args"], tuple) else (given["args"],)
    problem, settings, meaning = set_up(
        {**given, "batch_size": batch_size},
        _meaning_of(fun, args, meaning),
        fun.unrelaxable if isinstance(fun, Executable) else (),
    )
    hook = None if given["callback"] is None else _calling_back(given["callback"])
    with watching(show=progress, tell_failure=isinstance(fun, Executable), meaning=meaning) as watcher:
        evaluator = open_evaluator(
            FunctionBlackbox(fun, args, meaning, errors_fail=on_error == "fail"),
            problem,
            workers=given["workers"],
            journal=given["journal"],
            asynchronous=asynchronous,
            meaning=meaning,
            announce=progress,
            max_time=settings.max_time,
        )
        checks = [fun.observe] if isinstance(fun, Simulation) else []
        return solve(problem, settings, evaluator, [*checks, watcher, Doubts()], hook)


def _meaning_of(fun: Callable[..., Any], args: tuple[Any, ...], plain: Meaning) -> Meaning:
    if not isinstance(fun, Executable):
        meaning = fun.problem.meaning if isinstance(fun, Simulation) else plain
        return replace(meaning, args=fingerprint(*args) if args else "")
    if args:
        raise ValueError("an Executable takes no args: put them in its command")
    if (goal := goal_of(fun)).several != plain.own.several:
        meant = "pareto" if goal.several else "minimize"
        raise ValueError(f"the outputs of {fun!r} have {len(goal.objectives)} OBJ: use madssearch.{meant}")
    return Meaning(goal)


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


def _calling_back(callback: Callable[..., Any]) -> IterationHook:
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    by_name = takes_intermediate_result(callback)

    def hook(run: Run) -> None:
        result = result_of(run)
        try:
            with users_code():
                callback(intermediate_result=result) if by_name else callback(result)
        except StopIteration:
            raise Stop(Status.CALLBACK) from None

    return hook


def takes_intermediate_result(callback: Callable[..., Any]) -> bool:
    """SciPy's test for its newer kind of callback."""
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        return False
