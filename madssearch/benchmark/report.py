"""Writing the tables and plots of a benchmark to a folder."""

import os
from collections.abc import Sequence
from pathlib import Path

from madssearch.benchmark import hypervolume, table
from madssearch.benchmark.comparison import Comparison
from madssearch.benchmark.hypervolume import FrontComparison

Comparisons = Sequence[Comparison] | FrontComparison
_DOTS_PER_INCH = 200


def text_report(
    comparisons: Comparisons, against: Sequence[Sequence[str]] | None = None, by_problem: bool = False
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
    """Write the tables and the plots of a benchmark.

    Parameters
    ----------
    comparisons : Comparison, sequence of Comparison, or FrontComparison
        The profiles have a panel for each, so give one for each accuracy.
    folder : str or path-like
        It is made if need be, and an earlier report in it is replaced.
    against : sequence of sequences of str, optional
        Groups of rivals for the ratios of evaluations; the best of a group counts on each instance. By
        default ``[["nomad"], ["cobyla", "cobyqa"]]`` as far as they were run, or else the first solver.
    formats : sequence of str, default ("png", "pdf")
        The plots' file types. If it is empty there are no plots, and Matplotlib is not needed.
    eval_seconds : float, optional
        The time profile takes every evaluation to last this long. By default it takes the measured times.

    Returns
    -------
    list of pathlib.Path
        The files written.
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
    return written + (_write_plots(comparisons, eval_seconds, folder, formats) if formats else [])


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
    comparisons: Comparisons, seconds: float | None, folder: Path, formats: Sequence[str]
) -> list[Path]:
    # Plots come first, since their error says how to install Matplotlib.
    from madssearch.benchmark import plots  # isort: skip
    from matplotlib import rc_context

    if isinstance(comparisons, FrontComparison):
        figures = {
            "hypervolume": plots.hypervolume(comparisons),
            "convergence": plots.hypervolume(comparisons, by_problem=True),
        }
    else:
        figures = {
            "data-profile": plots.data_profile(comparisons),
            "performance-profile": plots.performance_profile(comparisons),
            "time-profile": plots.time_profile(comparisons, seconds),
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
