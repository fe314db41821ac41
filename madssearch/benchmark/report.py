"""Writing the tables and plots of a benchmark to a folder."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from madssearch.benchmark import hypervolume, table
from madssearch.benchmark.comparison import Comparison
from madssearch.benchmark.hypervolume import FrontComparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 200


def text_report(
    comparisons: Sequence[Comparison] | FrontComparison,
    against: Sequence[Sequence[str]] | None = None,
    by_problem: bool = False,
) -> str:
    if isinstance(comparisons, FrontComparison):
        return hypervolume.text(comparisons, by_problem)
    blocks = []
    for comparison in comparisons:
        heading = table.heading(comparison, comparison.accuracy)
        blocks.append(f"{heading}\n{table.as_text(table.summary(comparison, against))}")
        if by_problem:
            details = table.as_text(table.by_problem(comparison))
            blocks.append(f"Evaluations to solve, seed by seed (- is unsolved)\n{details}")
    return "\n\n".join(blocks)


def write_report(
    comparisons: Comparison | Sequence[Comparison] | FrontComparison,
    folder: str | os.PathLike[str],
    *,
    against: Sequence[Sequence[str]] | None = None,
    formats: Sequence[str] = ("png", "pdf"),
    eval_seconds: float | None = None,
) -> list[Path]:
    """Write the tables, and the plots with a panel for each comparison; return the files.

    `against` holds groups of rivals for the ratios, such as `[["nomad"], ["cobyla", "cobyqa"]]`. With
    `eval_seconds`, the time profile takes every evaluation to last that long.
    """
    comparisons = [comparisons] if isinstance(comparisons, Comparison) else comparisons
    if eval_seconds is not None and not 0 <= eval_seconds < float("inf"):
        raise ValueError(f"eval_seconds must be a number of seconds from 0 up, not {eval_seconds!r}")
    text, folder = text_report(comparisons, against, by_problem=True), Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    written = [folder / "table.txt", folder / "table.csv", folder / "runs.csv"]
    written[0].write_text(text + "\n", encoding="utf-8")
    if isinstance(comparisons, FrontComparison):
        summary, runs = hypervolume.summary(comparisons), hypervolume.by_run(comparisons)
    else:
        summary = _stack(comparisons, [table.summary(each, against) for each in comparisons])
        runs = _stack(comparisons, [table.by_run(each) for each in comparisons])
    table.write_csv(summary, written[1])
    table.write_csv(runs, written[2])
    return (
        written + _write_plots(_figures(comparisons, eval_seconds), folder, formats) if formats else written
    )


def _stack(comparisons: Sequence[Comparison], tables: list[list[table.Column]]) -> list[table.Column]:
    """The tables one under another, with a first column that tells their accuracies apart."""
    labels = [
        str(each.accuracy).removeprefix("τ = ")
        for each, columns in zip(comparisons, tables, strict=True)
        for _ in columns[0].values
    ]
    joined = [
        parts[0]._replace(values=[value for part in parts for value in part.values])
        for parts in zip(*tables, strict=True)
    ]
    return [table.Column("accuracy", "s", labels), *joined]


def _figures(
    comparisons: Sequence[Comparison] | FrontComparison, eval_seconds: float | None
) -> dict[str, "Figure"]:
    from madssearch.benchmark import plots

    if isinstance(comparisons, FrontComparison):
        return {
            "hypervolume": plots.hypervolume(comparisons),
            "convergence": plots.hypervolume(comparisons, by_problem=True),
        }
    return {
        "data-profile": plots.data_profile(comparisons),
        "performance-profile": plots.performance_profile(comparisons),
        "time-profile": plots.time_profile(comparisons, eval_seconds),
        "convergence": plots.convergence(min(comparisons, key=lambda each: each.accuracy.value)),
    }


def _write_plots(figures: dict[str, "Figure"], folder: Path, formats: Sequence[str]) -> list[Path]:
    from matplotlib import rc_context

    written = []
    # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
    with rc_context({"pdf.fonttype": 42}):
        for name, figure in figures.items():
            for extension in formats:
                written.append(folder / f"{name}.{extension}")
                figure.savefig(written[-1], dpi=_DOTS_PER_INCH)
                # Laying out is most of the cost, and the other formats can keep the first one's.
                figure.set_layout_engine("none")
    return written
