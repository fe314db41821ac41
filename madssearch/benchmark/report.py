"""Writing the tables and plots of a benchmark to a folder."""

import os
from collections.abc import Sequence
from pathlib import Path

from madssearch.benchmark import table
from madssearch.benchmark.comparison import Comparison

_DOTS_PER_INCH = 200


def text_report(
    comparisons: Sequence[Comparison],
    against: Sequence[Sequence[str]] | None = None,
    by_problem: bool = False,
) -> str:
    blocks = []
    for comparison in comparisons:
        blocks.append(f"{table.heading(comparison)}\n{table.as_text(table.summary(comparison, against))}")
        if by_problem:
            details = table.as_text(table.by_problem(comparison))
            blocks.append(f"Evaluations to solve, seed by seed (- is unsolved)\n{details}")
    return "\n\n".join(blocks)


def write_report(
    comparisons: Comparison | Sequence[Comparison],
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
    table.write_csv(_stack(comparisons, [table.summary(each, against) for each in comparisons]), written[1])
    table.write_csv(_stack(comparisons, [table.by_run(each) for each in comparisons]), written[2])
    return written + _write_plots(comparisons, folder, formats, eval_seconds) if formats else written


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


def _write_plots(
    comparisons: Sequence[Comparison], folder: Path, formats: Sequence[str], eval_seconds: float | None
) -> list[Path]:
    from madssearch.benchmark import plots  # isort: skip
    from matplotlib import rc_context

    figures = {
        "data-profile": plots.data_profile(comparisons),
        "performance-profile": plots.performance_profile(comparisons),
        "time-profile": plots.time_profile(comparisons, eval_seconds),
        "convergence": plots.convergence(min(comparisons, key=lambda each: each.accuracy.value)),
    }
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
