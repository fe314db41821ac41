"""The figures of a comparison as rows, and rows as aligned text or CSV."""

import csv
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from madssearch.benchmark.comparison import Comparison, SideBySide
from madssearch.benchmark.hypervolume import FrontComparison
from madssearch.benchmark.runs import summarise
from madssearch.report.parts import aligned

_SOLVED_WITHIN, _SHARES_WITHIN = (10, 25, 100), (10, 25, 50)
# The default rivals: NOMAD is the usual choice for rough problems, and COBYLA or COBYQA for smooth ones.
_USUAL_RIVALS = (("nomad",), ("cobyla", "cobyqa"))
_TITLES = {"total_own_seconds": "own seconds", "peak_megabytes": "peak MB"}


Column = tuple[str, str, Sequence[Any]]
"""A title, a format specification for the text table, and the values."""


class Tables(NamedTuple):
    """Those of one comparison, and the headings of the two that are printed."""

    heading: str
    by_solver: list[Column]
    problems_heading: str
    by_problem: list[Column]
    by_run: list[Column]
    accuracy: str = ""


def of_one_objective(comparison: Comparison, against: Sequence[Sequence[str]] | None) -> Tables:
    """Evaluations are set against each group of rivals, and time against the first."""
    solvers, own = comparison.solvers, _own_milliseconds(comparison)
    if against is None:
        against = [group for group in _USUAL_RIVALS if set(group) <= set(solvers)] or [solvers[:1]]
    marks = {f"{groups}(n+1)": groups for groups in _SOLVED_WITHIN if groups <= comparison.longest}
    by_solver: list[Column] = [("solver", "s", solvers)]
    for mark, groups in {**marks, "budget": np.inf}.items():
        by_solver.append((f"% in {mark}", ".1f", [100 * comparison.share_solved(s, groups) for s in solvers]))
    for rivals in against:
        ratios = [comparison.evaluation_ratio(solver, *rivals) for solver in solvers]
        by_solver.append((f"evals vs {'|'.join(rivals)}", ".2f", ratios))
    reference = own[comparison.row(against[0][0])] or np.nan
    by_solver += [
        ("own ms/eval", ".2f", own),
        (f"time vs {against[0][0]}", ".3f", [each / reference for each in own]),
        *_health(comparison),
        ("% by answer", ".1f", [100 * comparison.share_answered(solver) for solver in solvers]),
    ]
    spent = comparison.evaluations
    by_problem = _by_problem(
        comparison, ["n"], lambda row, seeds: [_cell(n, ".0f") for n in spent[row, seeds]]
    )
    by_run = [
        *_by_run(comparison, "solver", "problem", "seed", "n", "status", "evaluations"),
        ("evaluations to solve", "", spent.ravel().tolist()),
        ("seconds to solve", "", comparison.seconds().ravel().tolist()),
        ("best feasible f", "", [comparison.best_so_far(*place)[-1] for place in np.ndindex(spent.shape)]),
        *_by_run(comparison, *_TITLES, "answer", "answer_f", "answer_violation", "restarts"),
    ]
    per_seed, accuracy = "Evaluations to solve, seed by seed (- is unsolved)", str(comparison.accuracy)
    return Tables(_heading(comparison, accuracy), by_solver, per_seed, by_problem, by_run, accuracy)


def of_fronts(comparison: FrontComparison) -> Tables:
    """The shares at the usual budgets, and at the whole budget if that is another."""
    marks = {f"{k}(n+1)": comparison.shares(k) for k in _SHARES_WITHIN if k <= comparison.longest}
    marks |= {} if comparison.longest in _SHARES_WITHIN else {"budget": comparison.shares()}
    last, shares = list(marks.items())[-1]
    means = [shares[:, seeds].mean(axis=1) for seeds in comparison.columns_by_problem().values()]
    by_solver = [
        ("solver", "s", comparison.solvers),
        *((f"in {mark}", ".3f", each.mean(axis=1).tolist()) for mark, each in marks.items()),
        (f"worst problem in {last}", ".3f", np.min(means, axis=0).tolist()),
        ("own ms/eval", ".2f", _own_milliseconds(comparison)),
        *_health(comparison),
    ]
    by_problem = _by_problem(
        comparison, ["n", "objectives"], lambda *at: [f"{each[at].mean():.3f}" for each in marks.values()]
    )
    by_run = [
        *_by_run(comparison, "solver", "problem", "seed", "n", "objectives", "status", "evaluations"),
        *((f"in {mark}", "", each.ravel().tolist()) for mark, each in marks.items()),
        *_by_run(comparison, "total_own_seconds"),
    ]
    heading = _heading(comparison, "Mean share of the best known front's hypervolume")
    return Tables(heading, by_solver, f"Mean over seeds, in {', '.join(marks)}", by_problem, by_run)


def _own_milliseconds(comparison: SideBySide) -> list[float]:
    return [1e3 * comparison.own_seconds_per_evaluation(solver) for solver in comparison.solvers]


def _health(comparison: SideBySide) -> list[Column]:
    return [
        ("peak MB", ".0f", [max(run.peak_megabytes for run in row) for row in comparison.runs]),
        ("crashed", "d", [sum(bool(run.message) for run in row) for row in comparison.runs]),
    ]


def _by_problem(comparison: SideBySide, fields: list[str], figures: Callable[..., list[str]]) -> list[Column]:
    """A row per problem, with these fields of its runs, and the `figures` of a solver's row and its seeds."""
    problems = comparison.columns_by_problem().values()
    firsts = [comparison.runs[0][seeds[0]] for seeds in problems]
    columns = [(name, "", [getattr(run, name) for run in firsts]) for name in ("problem", *fields)]
    solvers = enumerate(comparison.solvers)
    return [*columns, *((name, "", [" ".join(figures(row, s)) for s in problems]) for row, name in solvers)]


def _by_run(comparison: SideBySide, *fields: str) -> list[Column]:
    runs = [run for row in comparison.runs for run in row]
    rows = [{**vars(run), "objectives": run.objectives, "evaluations": len(run.f)} for run in runs]
    return [(_TITLES.get(name, name.replace("_", " ")), "", [row[name] for row in rows]) for name in fields]


def _heading(comparison: SideBySide, measure: object) -> str:
    """What the table covers, and whatever makes its rows less than comparable."""
    problems = {problem for problem, _ in comparison.instances}
    lines = [
        f"{measure}, violation at most {comparison.feasibility:g}; "
        f"problems: {len(problems)}, runs per solver: {len(comparison.instances)}"
    ]
    if comparison.left_out:
        lines.append(f"Pairs of problem and seed left out, as some solver lacks them: {comparison.left_out}")
    if comparison.repeated_starts:
        lines.append(f"Instances that repeat the start of another seed: {comparison.repeated_starts}")
    for solver, runs in zip(comparison.solvers, comparison.runs, strict=True):
        if len({json.dumps(run.setup, sort_keys=True) for run in runs}) > 1:
            lines.append(f"The runs of {solver} come from different options, code or package versions.")
        if crashed := next((run for run in runs if run.message), None):
            lines.append(summarise(crashed))
    if any([run.budget for run in runs] != comparison.budgets.tolist() for runs in comparison.runs):
        lines.append("Budgets differ, so on each problem the smallest holds for all.")
    return "\n".join(lines)


def as_text(columns: Sequence[Column]) -> str:
    return aligned([title, *(_cell(value, style) for value in values)] for title, style, values in columns)


def write_csv(tables: Sequence[tuple[str, Sequence[Column]]], path: Path) -> None:
    """One under another. If they have accuracies, a first column tells them apart."""
    rows = [["accuracy"] * bool(tables[0][0]) + [title for title, _, _ in tables[0][1]]]
    for accuracy, columns in tables:
        first = [accuracy.removeprefix("τ = ")] * bool(accuracy)
        rows += [[*first, *row] for row in zip(*(values for _, _, values in columns), strict=True)]
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(_csv_cell, row) for row in rows)


def _cell(value: str | float, style: str) -> str:
    return format(value, style) if isinstance(value, str) or np.isfinite(value) else "-"


def _csv_cell(value: str | float | None) -> str:
    if isinstance(value, str):
        # A spreadsheet would run a name that starts like a formula.
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    return f"{value:.12g}" if value is not None and np.isfinite(value) else ""
