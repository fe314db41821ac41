"""The function that a solver sees: it records each evaluation and enforces the budget."""

import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn

import numpy as np

from madssearch.benchmark.accuracy import FEASIBILITY
from madssearch.core.arrays import Array
from madssearch.problem.outputs import Outputs, real_vector
from madssearch_problems import Problem, SumOfSquares

# Windows lacks resource, and psutil is an extra. Stored runs can be read and plotted without them.
with suppress(ImportError):
    import resource

    import psutil

# Listing a process's children reads the whole process table, which costs more than most evaluations.
_SECONDS_BETWEEN_LISTINGS = 1.0
_MAXRSS_UNIT = 1 if sys.platform == "darwin" else 1024


class RunOver(BaseException):
    """Ends a solver's run. Not an Exception, which a solver may take for a failed evaluation."""


class Seen(NamedTuple):
    """A problem's outputs. f is a number, or an array of several objectives."""

    f: Any
    c: Array

    @property
    def failed(self) -> bool:
        return any(Outputs(value, self.c).failed for value in np.ravel(self.f))


def _no_f(problem: Problem) -> Any:
    return np.nan if problem.objectives == 1 else np.full(problem.objectives, np.nan)


def read_outputs(problem: Problem, value: Any) -> Seen:
    """What a problem's function returned: f, (f, c), or None for a failure."""
    if value is None:
        return Seen(_no_f(problem), np.empty(0))
    paired = isinstance(value, tuple | list) and len(value) == 2
    # Two numbers are a problem's two objectives, if it has two.
    f, c = value if paired and (problem.objectives == 1 or np.ndim(value[0])) else (value, ())
    try:
        values = real_vector(f).reshape(problem.objectives)
        return Seen(values.item() if values.size == 1 else values, real_vector(c))
    except (TypeError, ValueError):
        raise ValueError(
            f"a problem's function must return f or (f, c), not {value!r}, "
            f"with as many values in f as its objectives={problem.objectives} says"
        ) from None


def true_outputs(problem: Problem, x: Array, seen: Seen) -> Seen:
    """The outputs at x free of noise and rounding, given those that a solver sees."""
    return seen if seen.failed or problem.exact is None else read_outputs(problem, problem.exact(x.copy()))


def score(problem: Problem, x: Array, seen: Seen) -> tuple[Any, float]:
    """The f and the violation by which a point is scored, the same for every solver."""
    return _measure(problem, x, true_outputs(problem, x, seen))


def _measure(problem: Problem, x: Array, outputs: Seen) -> tuple[Any, float]:
    if outputs.failed:
        return _no_f(problem), np.nan
    off_grid = np.abs(x - np.round(x))[problem.integrality]
    excess = [problem.violations(x, outputs.c), problem.lower - x, x - problem.upper, off_grid]
    return outputs.f, float(np.concatenate(excess).max(initial=0.0))


def read_point(value: Any, n: int) -> Array | None:
    """The point in what a solver returned, if that is a vector of n numbers or has one as `x`."""
    try:
        point = np.asarray(getattr(value, "x", value))
    except (TypeError, ValueError):
        return None
    return point.astype(float) if point.shape == (n,) and point.dtype.kind in "iuf" else None


class SeenPoint(NamedTuple):
    """A point with the f and the violation that the solver saw, noise included. Feasible is violation 0."""

    violation: float
    f: float
    """The first, of several objectives."""
    x: Array


class Meter:
    """The CPU time and the memory of this process and its descendants, from now on."""

    def __init__(self) -> None:
        self._process = psutil.Process()
        self._children: list[psutil.Process] = []
        self._children_bytes = 0
        self._listed = -np.inf
        self._excluded = self.cpu_seconds()

    @staticmethod
    def cpu_seconds() -> float:
        """Of this process and the children that have ended."""
        ended = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + ended.ru_utime + ended.ru_stime

    def exclude_since(self, cpu: float) -> None:
        self._excluded += self.cpu_seconds() - cpu

    def own_seconds(self, cpu: float, relist: bool) -> float:
        if relist or time.monotonic() - self._listed > _SECONDS_BETWEEN_LISTINGS:
            self._list_children()
        living = 0.0
        for child in self._children:
            with suppress(psutil.Error):
                living += sum(child.cpu_times()[:4])
        return cpu - self._excluded + living

    def peak_megabytes(self) -> float:
        own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MAXRSS_UNIT
        return (own + self._children_bytes) / 1e6

    def _list_children(self) -> None:
        self._listed, self._children = time.monotonic(), self._process.children(recursive=True)
        with suppress(psutil.Error):
            resident = sum(child.memory_info().rss for child in self._children)
            self._children_bytes = max(self._children_bytes, resident)


class Recorder:
    """Writes each evaluation to a file descriptor at once, so that a crash of the solver loses none.

    A row is the doubles of `ROW`, then f. `end(status)` is called if the solver ignores `RunOver`, as PyNomad
    does. The last evaluation of the budget is answered, so that a solver that keeps to it can return a point.
    """

    ROW = ("violation", "own_seconds", "blackbox_seconds", "peak_megabytes")

    def __init__(
        self, problem: Problem, budget: int, target: float, rows: int, end: Callable[[str], NoReturn]
    ) -> None:
        self._problem, self._budget, self._target, self._rows, self._end = problem, budget, target, rows, end
        self.count, self._blackbox_seconds = 0, 0.0
        self._scores: dict[bytes, tuple[float, float]] = {}
        self._raised, self._last_residuals = False, np.full(1, np.nan)
        self.best_seen = SeenPoint(np.inf, np.inf, problem.x0)
        self._lock, self._pid = threading.Lock(), os.getpid()
        self.status: str | None = None
        self.meter = Meter()

    def __call__(self, point: Array) -> tuple[Any, Array]:
        if os.getpid() != self._pid:
            raise RuntimeError("a benchmarked solver must call the problem's function in its own process")
        with self._lock:
            if self.status is not None:
                self._stop(self.status)
            cpu = self.meter.cpu_seconds()
            try:
                outputs = self._evaluate(np.array(point, dtype=float).ravel(), cpu)
            finally:
                self.meter.exclude_since(cpu)
            if self.status == "target":
                self._stop("target")
        return (_no_f(self._problem), outputs.c * np.nan) if outputs.failed else (outputs.f, outputs.c)

    @property
    def fun(self) -> Any:
        """In the place of the problem's function. It shows the residuals, if that does."""
        return self if self._problem.residuals is None else SumOfSquares(self._residuals)

    def _residuals(self, point: Array) -> Array:
        failed = np.isnan(self(point)[0])
        return np.nan * self._last_residuals if failed else self._last_residuals

    def answer(self, returned: Any) -> dict[str, Any]:
        """The fields of the `Run` for the point that a solver returned, or else for the best that it saw.

        A point that it never evaluated is scored outside the budget.
        """
        if self._problem.objectives > 1:
            return {"answer": "unknown"}
        point = read_point(returned, self._problem.n)
        x = self.best_seen.x if point is None else point
        known = self._scores.get((x + 0.0).tobytes(), (np.nan, np.nan) if point is None else None)
        with np.errstate(all="ignore"):
            f, violation = known or score(self._problem, x, self._call(x))
        scored = {"answer_f": f, "answer_violation": violation} if np.isfinite([f, violation]).all() else {}
        return {"answer": "best seen" if point is None else "returned", **scored}

    def _stop(self, status: str) -> NoReturn:
        if self._raised:
            self._end(status)
        self._raised = True
        raise RunOver

    def _evaluate(self, x: Array, cpu: float) -> Seen:
        if x.size != self._problem.n:
            raise ValueError(f"{self._problem.name} has {self._problem.n} variables, but got {x.size}")
        self.count += 1
        # Solvers start their helper processes early, so look for them at evaluations 1, 2, 4, 8, ...
        own = self.meter.own_seconds(cpu, relist=self.count.bit_count() == 1)
        began = time.perf_counter()
        # Solvers may step outside the bounds, where a formula may be undefined: that is a failure.
        with np.errstate(all="ignore"):
            outputs = self._call(x)
            self._blackbox_seconds += time.perf_counter() - began
            f, violation = self._scores[(x + 0.0).tobytes()] = score(self._problem, x, outputs)
            seen_f, seen_violation = _measure(self._problem, x, outputs)
        seen = SeenPoint(0.0 if seen_violation <= FEASIBILITY else seen_violation, np.ravel(seen_f)[0], x)
        self.best_seen = min(self.best_seen, seen, key=lambda point: point[:2])
        row = [violation, own, self._blackbox_seconds, self.meter.peak_megabytes(), *np.ravel(f)]
        os.write(self._rows, np.array(row).tobytes())
        if violation <= FEASIBILITY and np.all(f <= self._target) and self.count < self._budget:
            self.status = "target"
        elif self.count >= self._budget:
            self.status = "budget"
        return outputs

    def _call(self, x: Array) -> Seen:
        value = None
        # A simulation that raises has failed at this point, which is no fault of the solver.
        with suppress(Exception):
            if np.isfinite(x).all() and (residuals := self._problem.residuals) is not None:
                self._last_residuals = np.array(residuals(x.copy()), dtype=float, ndmin=1)
                value = np.square(self._last_residuals).sum()
            elif np.isfinite(x).all():
                value = self._problem.fun(x.copy())
        return read_outputs(self._problem, value)
