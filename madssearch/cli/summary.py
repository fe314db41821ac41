"""What a command says at the end of a run, as text or as JSON, and the exit code that goes with it."""

import json
import math
import textwrap
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from madssearch.core.history import History
from madssearch.core.result import Status
from madssearch.evaluation.text import write_numbers
from madssearch.report import text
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
    decrease: float = 0.0
    """How far its improvements lowered f, from one feasible point to the next."""


def credit_steps(history: History) -> dict[str, Step]:
    """An improvement has less violation than the best point so far, or as little and a lower f."""
    steps: dict[str, Step] = {}
    best: tuple[float, float] | None = None
    for source, failed, maxcv, f in zip(
        history.source, history.failed, history.maxcv, history.f, strict=True
    ):
        step = steps.setdefault(str(source), Step())
        step.evaluations += 1
        if not failed and (best is None or (maxcv, f) < best):
            if best is not None:
                step.improvements += 1
                step.decrease += float(best[1] - f) if best[0] == 0 else 0.0
            best = maxcv, f
    return steps


def exit_code(result: OptimizeResult) -> Exit:
    is_feasible = result.success if "fun_se" in result else result.maxcv == 0
    return Exit.FEASIBLE if is_feasible else Exit.ALL_FAILED if math.isnan(result.fun) else Exit.INFEASIBLE


def as_text(result: OptimizeResult, best_known: float | None = None) -> str:
    history = result.history
    rows = {"evaluations": f"{result.nfev}, with {history.failed.sum()} failed"}
    # With names, x is in the solver's own terms, and the report has the design.
    if not math.isnan(result.fun) and "design" not in result:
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
    steps = credit_steps(history)
    total = sum(step.decrease for step in steps.values())
    if steps:
        width = max(map(len, ["step", *steps]))
        lines += ["", f"{'step':{width}}  evaluations  improvements  share of the fall in f"]
        for name, step in steps.items():
            share = f"{step.decrease / total:.0%}" if total else "-"
            lines.append(f"{name:{width}}  {step.evaluations:11}  {step.improvements:12}  {share:>22}")
    return "\n".join(lines)


def as_json(result: OptimizeResult, more: Mapping[str, Any]) -> str:
    """Strict JSON: with no point to report, its fields are null."""
    point = {
        "x": result.x.tolist(),
        "fun": result.fun,
        "constr": result.constr.tolist(),
        "multipliers": _strict(result.get("multipliers")),
        "maxcv": result.maxcv,
        **{name: _strict(result[name]) for name in ("fun_se", "constr_se") if name in result},
    }
    document = {
        "version": JSON_VERSION,
        "success": bool(result.success),
        "status": Status(result.status).name.lower(),
        "message": result.message,
        **(dict.fromkeys(point) if math.isnan(result.fun) else point),
        "nfev": int(result.nfev),
        "nit": int(result.nit),
        "failed": int(result.history.failed.sum()),
        "steps": {name: asdict(step) for name, step in credit_steps(result.history).items()},
        **{name: _strict(result.get(name) if result.get("outputs") else None) for name in _BY_NAME},
        **more,
    }
    return json.dumps(document, indent=2, allow_nan=False)


def _strict(value: Any) -> Any:
    """With null for a number that is not finite."""
    if isinstance(value, Mapping):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | list):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
