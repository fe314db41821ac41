"""What a command says at the end of a run, as text or as JSON, and the exit code that goes with it."""

import json
import math
import textwrap
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import IntEnum
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from madssearch.core.text import write_numbers
from madssearch.engine.result import Status
from madssearch.problem.goal import flatten
from madssearch.records.history import History, outputs_at
from madssearch.report import text
from madssearch.report.outcome import records
from madssearch.report.subject import of_result

JSON_VERSION = 1
_BY_NAME = ("design", "outputs", "limits")


class Exit(IntEnum):
    FEASIBLE = 0
    INFEASIBLE = 1
    BAD_INPUT = 2
    ALL_FAILED = 3
    BROKEN_OFF = 4


@dataclass
class Step:
    evaluations: int = 0
    improvements: int = 0
    decrease: float | None = 0.0
    """How far its improvements lowered f, from one feasible point to the next. None for a front."""


def credit_steps(history: History, *, is_front: bool = False) -> dict[str, Step]:
    sources, leaders = history.source.tolist(), records(history).tolist()
    steps = {name: Step(count, 0, None if is_front else 0.0) for name, count in Counter(sources).items()}
    for before, row in pairwise(leaders):
        step = steps[sources[row]]
        step.improvements += 1
        if step.decrease is not None and history.maxcv[before] == 0:
            step.decrease += float(history.f[before] - history.f[row])
    return steps


def _has_design(result: OptimizeResult) -> bool:
    return not np.isnan(result.fun).any()


def exit_code(result: OptimizeResult) -> Exit:
    is_feasible = result.success if "fun_se" in result else result.maxcv == 0
    return Exit.FEASIBLE if is_feasible else Exit.INFEASIBLE if _has_design(result) else Exit.ALL_FAILED


def as_text(result: OptimizeResult, best_known: float | None = None) -> str:
    """The result of several objectives must describe its knee."""
    history, is_front = result.history, "rows" in result
    rows = {"evaluations": f"{result.nfev}, with {history.failed.sum()} failed"}
    # With names, x is in the solver's own terms. The report has that design, and those of a front.
    if _has_design(result) and "design" not in result and not is_front:
        known = "" if best_known is None else f" (best known: {best_known:.10g})"
        error = f" ± {result.fun_se:.2g}" if result.get("fun_se") else ""
        rows["best f"] = f"{result.fun:.{6 if error else 10}g}{error}{known}"
        rows["x"] = f"( {write_numbers(result.x)} )"
        if result.constr.size:
            rows["constraints"] = f"( {' '.join(f'{value:.4g}' for value in result.constr)} )"
            if "constr_se" in result:
                rows["their errors"] = f"( {' '.join(f'{value:.2g}' for value in result.constr_se)} )"
            met = "0 (feasible)" if exit_code(result) == Exit.FEASIBLE else "0 (not confirmed)"
            rows["violation"] = met if result.maxcv == 0 else f"{result.maxcv:.4g} (infeasible)"
    lines = [result.message, ""]
    for name, words in rows.items():
        lines += textwrap.wrap(
            words, text.WIDTH, initial_indent=f"{name:13}", subsequent_indent=" " * 15, break_on_hyphens=False
        )
    if len(history):
        lines += ["", text.as_text(of_result(result))]
    steps = credit_steps(history, is_front=is_front)
    if steps:
        width, total = max(map(len, ["step", *steps])), sum(step.decrease or 0 for step in steps.values())
        lines += [
            "",
            f"{'step':{width}}  evaluations  improvements" + "  share of the fall in f" * (not is_front),
        ]
        for name, step in steps.items():
            lines.append(f"{name:{width}}  {step.evaluations:11}  {step.improvements:12}")
            if step.decrease is not None:
                lines[-1] += f"  {f'{step.decrease / total:.0%}' if total else '-':>22}"
    return "\n".join(lines)


def as_json(result: OptimizeResult, more: Mapping[str, Any]) -> str:
    """Strict JSON: with no point to report, its fields are null."""
    point = {
        "x": result.x.tolist(),
        "fun": _strict(result.fun),
        "constr": result.constr.tolist(),
        "multipliers": _strict(result.get("multipliers")),
        "maxcv": result.maxcv,
        **{name: _strict(result[name]) for name in ("fun_se", "constr_se") if name in result},
    }
    steps = credit_steps(result.history, is_front="rows" in result)
    document = {
        "version": JSON_VERSION,
        "success": bool(result.success),
        "status": Status(result.status).name.lower(),
        "message": result.message,
        **(point if _has_design(result) else dict.fromkeys(point)),
        "nfev": int(result.nfev),
        "nit": int(result.nit),
        "failed": int(result.history.failed.sum()),
        "steps": {name: asdict(step) for name, step in steps.items()},
        **{name: _strict(result.get(name) if result.get("outputs") else None) for name in _BY_NAME},
        **({"front": _strict(_front(result)), "knee": result.knee} if "rows" in result else {}),
        **more,
    }
    return json.dumps(document, indent=2, allow_nan=False)


def _front(result: OptimizeResult) -> Any:
    """Without names of the user's, it has those of the report."""
    if "front" in result:
        return result.front
    history, problem = result.history, of_result(result).problem
    return [
        {"design": problem.design(history.x[row]), "outputs": flatten(outputs_at(history, row).values)}
        for row in result.rows
    ]


def _strict(value: Any) -> Any:
    """With null for a number that is not finite."""
    if isinstance(value, Mapping):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | list):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
