"""`minimize`: the main way in."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from madssearch.core.arithmetic import users_code
from madssearch.core.errors import unknown_name
from madssearch.core.protocol import Search
from madssearch.core.result import Status
from madssearch.evaluation.assemble import open_evaluator, worker_count
from madssearch.evaluation.fingerprint import fingerprint
from madssearch.evaluation.function import FunctionBlackbox
from madssearch.evaluation.meaning import Meaning
from madssearch.evaluation.programs.executable import Executable, goal_of
from madssearch.frontends.doubts import Doubts
from madssearch.frontends.driver import result_of, solve
from madssearch.frontends.inputs import read_problem
from madssearch.frontends.named.simulation import Simulation
from madssearch.frontends.options import DEFAULT_CONFIDENCE, make_settings, read_flag, read_seed
from madssearch.frontends.progress import watching
from madssearch.mads.loop import IterationHook
from madssearch.mads.run import Run, Stop


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike | None = None,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    equalities: Iterable[int] = (),
    equality_tol: ArrayLike = 1e-6,
    unrelaxable: Iterable[int] = (),
    integrality: ArrayLike | None = None,
    granularity: ArrayLike | None = None,
    categorical: Iterable[int] = (),
    search: str | Search | Sequence[str | Search] | None = "auto",
    order_poll: bool = True,
    noisy: bool = False,
    confidence: float = DEFAULT_CONFIDENCE,
    max_evals: int | None = None,
    max_time: float | None = None,
    f_target: float | None = None,
    ftol: float | None = None,
    xtol: ArrayLike | None = None,
    seed: int | None = 0,
    on_error: str = "raise",
    workers: int | Executor | None = None,
    batch_size: int | None = None,
    asynchronous: bool = False,
    journal: str | os.PathLike[str] | None = None,
    initial: Any = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    progress: bool = False,
    nomad: str | Sequence[str] | None = None,
    **unknown: object,
) -> OptimizeResult:
    """Minimise f(x) subject to every c(x) ≤ 0, without derivatives.

    Parameters
    ----------
    fun
        `fun(x, *args)` returns f, or `(f, c)`. None, NaN, infinity or 1e20 mark a failed evaluation.
    x0
        A start, or rows of starts. Without one, a small design inside the bounds is used.
    bounds
        SciPy's `Bounds`, or (lower, upper) pairs in which None is open. They are never broken.
    equalities, equality_tol
        Indices into c of entries that must be 0; how nearly, for all equalities or for each of these.
    constraints
        SciPy's constraint objects and dicts. No point that breaks a linear one is evaluated.
    unrelaxable
        Indices into c of pass/fail constraints; the others may be violated on the way.
    integrality, granularity
        A mask of integer variables; the step of each variable, 0 if continuous.
    categorical
        Indices of variables whose whole values, between their bounds, are labels with no order.
    search
        "auto", "ensemble", "quadratic", "kriging", "rbf", "global-local", "sparse-grid", "none", a search
        object, a function of a `SearchState`, or a list of these to try in order.
    order_poll
        Evaluate the poll points best predicted first.
    noisy, confidence
        The outputs are random: minimise the mean of f, and be this sure that every mean of c is at most 0.
        The result gains `fun_se` and `constr_se`, the standard errors of `fun` and `constr`.
    max_evals, max_time, f_target, xtol
        Stop after so many evaluations or seconds, at a feasible point this good, or at a frame this small.
    ftol
        Stop at a feasible point when less than this is left to gain nearby, in the units of f.
    seed
        The same seed gives the same run; None draws one.
    on_error
        "raise" lets an exception in `fun` through; "fail" counts it as a failed evaluation.
    workers, batch_size, asynchronous
        A number of processes or an `Executor`; points per batch; whether to go on without waiting for all.
    journal, initial
        A file that receives every evaluation and resumes the run; earlier evaluations, or their table.
    callback, progress
        Called with the result so far after each iteration, and may raise `StopIteration`; a progress bar.
    nomad
        NOMAD parameter lines for the poll.

    Returns
    -------
    OptimizeResult
        With `x`, `fun`, `constr`, `multipliers`, `maxcv`, `success`, `status`, `message`, `nfev`, `nit` and
        `history`. An exception that ends the run, Ctrl-C included, carries the same as its `result`.
    """
    refuse_unknown(unknown, minimize)
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r}")
    if on_error not in ("raise", "fail"):
        raise ValueError(unknown_name("on_error", str(on_error), ("raise", "fail")))
    if read_flag("asynchronous", asynchronous) and batch_size not in (None, 1):
        raise ValueError("an asynchronous run has no batches: leave out batch_size")
    seed = read_seed(seed)
    meaning = fun.problem.meaning if isinstance(fun, Simulation) else Meaning()
    problem, known = read_problem(
        x0,
        bounds,
        constraints,
        equalities,
        equality_tol,
        integrality,
        granularity,
        unrelaxable,
        seed,
        meaning,
        categorical,
    )
    arguments = args if isinstance(args, tuple) else (args,)
    meaning = replace(
        meaning,
        constraints=known.outputs,
        flags=problem.unrelaxable,
        args=fingerprint(*arguments) if arguments else "",
    )
    if isinstance(fun, Executable):
        meaning = replace(meaning, own=goal_of(fun))
        if args != ():
            raise ValueError("an Executable takes no args: put them in its command")
        problem = replace(problem, unrelaxable=tuple(sorted({*problem.unrelaxable, *fun.unrelaxable})))
    settings = make_settings(
        problem,
        search=search,
        order_poll=order_poll,
        noisy=noisy,
        confidence=confidence,
        max_evals=max_evals,
        max_time=max_time,
        f_target=f_target,
        ftol=ftol,
        xtol=xtol,
        seed=seed,
        batch_size=(1 if asynchronous else worker_count(workers)) if batch_size is None else batch_size,
        initial=initial,
        meaning=meaning,
        nomad=nomad,
    )
    hook = None if callback is None else _calling_back(callback)
    blackbox = FunctionBlackbox(fun, arguments, meaning, errors_fail=on_error == "fail")
    with watching(
        show=read_flag("progress", progress), tell_failure=isinstance(fun, Executable), meaning=meaning
    ) as watcher:
        evaluator = open_evaluator(
            blackbox,
            problem,
            workers=workers,
            journal=journal,
            asynchronous=asynchronous,
            meaning=meaning,
            announce=progress,
            max_time=settings.max_time,
        )
        checks = [fun.observe] if isinstance(fun, Simulation) else []
        return solve(problem, settings, evaluator, [*checks, watcher, Doubts()], hook)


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
