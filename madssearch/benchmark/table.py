"""The figures of a comparison as rows, and rows as aligned text or CSV."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from madssearch.benchmark.comparison import Comparison, SideBySide
from madssearch.benchmark.runs import summarise

WITHIN = (10, 25, 100)
# The default rivals: NOMAD is the usual choice for rough problems, and COBYLA or COBYQA for smooth ones.
_USUAL_RIVALS = (("nomad",), ("cobyla", "cobyqa"))
_TITLES = {"total_own_seconds": "own seconds", "peak_megabytes": "peak MB"}


class Column(NamedTuple):
    title: str
    style: str
    """A format specification for the text table."""
    values: Sequence[str | float]


def summary(comparison: Comparison, against: Sequence[Sequence[str]] | None = None) -> list[Column]:
    """A row per solver. Evaluations are set against each group of rivals, and time against the first."""
    solvers = comparison.solvers
    if against is None:
        against = [group for group in _USUAL_RIVALS if set(group) <= set(solvers)] or [solvers[:1]]
    longest = (comparison.budgets / (comparison.n + 1)).max()
    columns = [Column("solver", "s", solvers)]
    for groups in (groups for groups in WITHIN if groups <= longest):
        shares = [100 * comparison.share_solved(solver, groups) for solver in solvers]
        columns.append(Column(f"% in {groups}(n+1)", ".1f", shares))
    columns.append(Column("% in budget", ".1f", [100 * comparison.share_solved(s) for s in solvers]))
    answered = [100 * comparison.share_answered(solver) for solver in solvers]
    for rivals in against:
        ratios = [comparison.evaluation_ratio(solver, *rivals) for solver in solvers]
        columns.append(Column(f"evals vs {'|'.join(rivals)}", ".2f", ratios))
    own = np.array([1e3 * comparison.own_seconds_per_evaluation(solver) for solver in solvers])
    reference = own[comparison.row(against[0][0])] or np.nan
    return [
        *columns,
        Column("own ms/eval", ".2f", own.tolist()),
        Column(f"time vs {against[0][0]}", ".3f", (own / reference).tolist()),
        *health_columns(comparison),
        Column("% by answer", ".1f", answered),
    ]


def problem_columns(comparison: SideBySide) -> list[Column]:
    problems = comparison.columns_by_problem()
    sizes = [int(comparison.n[seeds[0]]) for seeds in problems.values()]
    return [Column("problem", "s", list(problems)), Column("n", "d", sizes)]


def health_columns(comparison: SideBySide) -> list[Column]:
    return [
        Column("peak MB", ".0f", [max(run.peak_megabytes for run in row) for row in comparison.runs]),
        Column("crashed", "d", [sum(bool(run.message) for run in row) for row in comparison.runs]),
    ]


def by_problem(comparison: Comparison) -> list[Column]:
    """A row per problem, with each solver's evaluations to solve it, seed by seed."""
    problems, columns = comparison.columns_by_problem().values(), problem_columns(comparison)
    for solver, spent in zip(comparison.solvers, comparison.evaluations, strict=True):
        cells = [" ".join(_cell(count, ".0f") for count in spent[seeds]) for seeds in problems]
        columns.append(Column(solver, "s", cells))
    return columns


def run_columns(comparison: SideBySide, *fields: str) -> list[Column]:
    """A row per run, with these of its fields."""
    runs = [run for row in comparison.runs for run in row]
    rows = [{**vars(run), "objectives": run.objectives, "evaluations": len(run.f)} for run in runs]
    titles = {name: _TITLES.get(name, name.replace("_", " ")) for name in fields}
    return [Column(title, "", [row[name] for row in rows]) for name, title in titles.items()]


def by_run(comparison: Comparison) -> list[Column]:
    best = [comparison.best_so_far(*place)[-1] for place in np.ndindex(comparison.evaluations.shape)]
    return [
        *run_columns(comparison, "solver", "problem", "seed", "n", "status", "evaluations"),
        Column("evaluations to solve", "", comparison.evaluations.ravel().tolist()),
        Column("seconds to solve", "", comparison.seconds().ravel().tolist()),
        Column("best feasible f", "", best),
        *run_columns(comparison, *_TITLES, "answer", "answer_f", "answer_violation", "restarts"),
    ]


def heading(comparison: SideBySide, measure: object) -> str:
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
    cells = [[column.title, *(_cell(value, column.style) for value in column.values)] for column in columns]
    widths = [max(map(len, column)) for column in cells]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in zip(*cells, strict=True)
    )


def write_csv(columns: Sequence[Column], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = zip(*([column.title, *column.values] for column in columns), strict=True)
        csv.writer(file).writerows(map(_csv_cell, row) for row in rows)


def _cell(value: str | float, style: str) -> str:
    return format(value, style) if isinstance(value, str) or np.isfinite(value) else "-"


def _csv_cell(value: str | float | None) -> str:
    if isinstance(value, str):
        # A spreadsheet would run a name that starts like a formula.
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    return f"{value:.12g}" if value is not None and np.isfinite(value) else ""
