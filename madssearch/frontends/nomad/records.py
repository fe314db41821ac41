"""The files that NOMAD's parameters ask a run to write: history, cache, solution and statistics."""

import itertools
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from scipy.optimize import OptimizeResult

from madssearch.engine.run import Run
from madssearch.evaluation.programs.output_types import OutputTypes
from madssearch.frontends.nomad.ledger import Ledger
from madssearch.frontends.nomad.lines import Parameters
from madssearch.frontends.nomad.point_files import PointFile, cache_header, cache_line, history_line
from madssearch.frontends.nomad.stats import Stats, split_stats
from madssearch.problem.outputs import Outputs
from madssearch.problem.problem import Problem
from madssearch.records.exchange import CHECK, Evaluation
from madssearch.records.history import History, outputs_at
from madssearch.strategies.pareto.loop import Pareto


class Records:
    """An observer of the run. No file is touched before the first evaluation has finished."""

    def __init__(
        self,
        parameters: Parameters,
        problem: Problem,
        types: OutputTypes,
        ledger: Ledger,
        seed: int,
        journalled: set[tuple[float, ...]],
    ) -> None:
        self._problem, self._types, self._ledger = problem, types, ledger
        self._journalled = journalled
        self._paths = _output_paths(parameters, seed)
        self._solution_at_end = parameters.flag("SOLUTION_FILE_FINAL")
        self._feasible_solution_only = parameters.flag("SOLUTION_FILE_FEAS_ONLY", True)
        everything = parameters.flag("DISPLAY_ALL_EVAL")
        self._lists_failed = parameters.flag("DISPLAY_FAILED") or everything
        self._lists_infeasible = parameters.flag("DISPLAY_INFEASIBLE", True) or everything
        self._lists_unsuccessful = parameters.flag("DISPLAY_UNSUCCESSFUL") or everything
        stats_line = parameters.one("STATS_FILE")
        self._stats = Stats(split_stats(stats_line.words)[1] if stats_line else (), types, ledger)
        self._cache_is_history = self._paths.get("HISTORY_FILE", "") == self._paths.get("CACHE_FILE")
        if self._cache_is_history:
            del self._paths["HISTORY_FILE"]
        self._cached: set[bytes] = set()
        # A front is written again for each new point, and most of its lines stay.
        self._solution_lines: dict[Outputs, str] = {}
        self._begun = False

    def __call__(self, run: Run, evaluation: Evaluation) -> None:
        evaluation, row = self._ledger.plain(evaluation), len(run.view.history) - 1
        front = run.strategy.front.bounds.rows.tolist() if isinstance(run.strategy, Pareto) else []
        first, improved = not self._begun, row in (front or [run.view.best]) and evaluation.source != CHECK
        if first:
            self._begin()
        self._append("HISTORY_FILE", history_line(evaluation, self._types))
        if "CACHE_FILE" in self._paths and self._problem.key(evaluation.x) not in self._cached:
            self._append(
                "CACHE_FILE",
                (history_line if self._cache_is_history else cache_line)(evaluation, self._types),
            )
        if evaluation.outputs.failed:
            listed = self._lists_failed
        else:
            listed = (improved or self._lists_unsuccessful) and (
                self._lists_infeasible or run.view.history.maxcv[row] == 0
            )
        if "STATS_FILE" in self._paths and (listed or first):
            self._append("STATS_FILE", self._stats.line(run, evaluation, improved))
        if improved and not self._solution_at_end:
            self._write_solution(front_evaluations(run.view.history, front) or [evaluation])

    def finish(self, result: OptimizeResult, evaluations: Sequence[Evaluation]) -> None:
        """`evaluations` are all that the run knew, the earlier ones too."""
        history, key = result.history, self._problem.key(result.x)
        best = [e for e in evaluations if not e.outputs.failed and self._problem.key(e.x) == key]
        self._write_solution(front_evaluations(history, result.get("rows", ())) or best[-1:])
        counts = {
            "Blackbox evaluations": result.nfev,
            "Runs of the blackbox, counted or not": self._ledger.runs,
            "Blocks": self._ledger.blocks,
            "Surrogate evaluations": self._ledger.surrogate_runs,
            "Iterations": result.nit,
            "Feasible points": (history.maxcv == 0).sum(),
            "Infeasible points": (history.maxcv > 0).sum(),
            "Failed points": history.failed.sum(),
            **{f"Points from {source}": count for source, count in Counter(history.source).items()},
        }
        self._replace("EVAL_STATS_FILE", "".join(f"{name}: {count}\n" for name, count in counts.items()))

    def _begin(self) -> None:
        self._begun = True
        history, cache = self._paths.get("HISTORY_FILE"), self._paths.get("CACHE_FILE")
        if history is not None and history.is_file() and not self._is_journalled(history):
            # NOMAD would overwrite it, but its evaluations were paid for.
            names = (history.with_name(f"{history.name}.{number}") for number in itertools.count(1))
            history.rename(next(name for name in names if not name.exists()))
        self._replace("HISTORY_FILE", "")
        self._replace("STATS_FILE", "")
        if cache is None:
            return
        file = PointFile(cache) if cache.exists() else None
        stored = [] if file is None else file.stored(self._problem.n, self._types)
        self._cached = {self._problem.key(x) for x, outputs in stored if outputs is not None}
        if file is not None and stored:
            self._cache_is_history = not file.is_cache
            # Written again as UTF-8 with a last newline, so that lines can be added.
            self._replace("CACHE_FILE", file.text.rstrip() + "\n")
        else:
            self._replace("CACHE_FILE", "" if self._cache_is_history else cache_header(self._types))

    def _is_journalled(self, history: Path) -> bool:
        try:
            stored = PointFile(history).stored(self._problem.n, self._types)
        except ValueError:
            return False
        return all(tuple(x) in self._journalled for x, _ in stored)

    def _write_solution(self, best: list[Evaluation]) -> None:
        """One point, or those of a front."""
        best = [e for e in best if not (self._feasible_solution_only and (e.outputs.c > 0).any())]
        if best and "SOLUTION_FILE" in self._paths:
            lines = self._solution_lines
            lines |= {e.outputs: history_line(e, self._types) for e in best if e.outputs not in lines}
            self._replace("SOLUTION_FILE", "".join(lines[e.outputs] for e in best))

    def _append(self, name: str, text: str) -> None:
        if (path := self._paths.get(name)) is not None:
            _write(path, text, "a")

    def _replace(self, name: str, text: str) -> None:
        if (path := self._paths.get(name)) is None:
            return
        if not path.is_file():
            _write(path, text, "w")
            return
        # In one step, so that a kill or a full disk leaves the old contents.
        target = path.resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            _write(draft, text, "w")
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def front_evaluations(history: History, rows: Iterable[int]) -> list[Evaluation]:
    """In the order of the first objective."""
    evaluations = (Evaluation(history.x[row], outputs_at(history, row), "") for row in rows)
    return sorted(evaluations, key=lambda evaluation: evaluation.outputs.objectives)


def _write(path: Path, text: str, mode: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open(mode, encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from None


def _output_paths(parameters: Parameters, seed: int) -> dict[str, Path]:
    paths: dict[str, Path] = {}
    inputs = [parameters.locate(line.value) for line in parameters.all("X0", "BB_EXE", "SURROGATE_EXE")]
    for name in ("CACHE_FILE", "HISTORY_FILE", "SOLUTION_FILE", "STATS_FILE", "EVAL_STATS_FILE"):
        if (line := parameters.one(name)) is None or line.value in ("", "-"):
            continue
        path = parameters.locate(split_stats(line.words)[0] if name == "STATS_FILE" else line.value)
        if (
            name != "CACHE_FILE"
            and parameters.flag("ADD_SEED_TO_FILE_NAMES", True)
            and not path.is_char_device()
        ):
            path = path.with_name(f"{path.stem}.{seed}{path.suffix}")
        existing = next(place for place in (path, *path.parents) if place.exists())
        if existing.is_dir() == (existing == path) or not os.access(existing, os.W_OK):
            raise line.error(f"{path} cannot be written")
        # A cache may be X0 or the history, since it only grows.
        taken = [other for kind, other in paths.items() if (kind, name) != ("CACHE_FILE", "HISTORY_FILE")]
        taken += [] if name == "CACHE_FILE" else inputs
        taken += [parameters.file.absolute()] if parameters.file else []
        if path in taken and not path.is_char_device():
            raise line.error(f"{path} is already another file of this run")
        paths[name] = path
    return paths
