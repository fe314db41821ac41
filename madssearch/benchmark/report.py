"""Writing the tables and plots of a benchmark to a folder."""

import os
from collections.abc import Sequence
from pathlib import Path

from madssearch.benchmark import table
from madssearch.benchmark.comparison import Comparison
from madssearch.benchmark.hypervolume import Comparisons, FrontComparison


def text_report(
    comparisons: Comparisons, against: Sequence[Sequence[str]] | None = None, by_problem: bool = False
) -> str:
    return _text(_tables(comparisons, against), by_problem)


def _tables(comparisons: Comparisons, against: Sequence[Sequence[str]] | None) -> list[table.Tables]:
    if isinstance(comparisons, FrontComparison):
        return [table.of_fronts(comparisons)]
    return [table.of_one_objective(comparison, against) for comparison in comparisons]


def _text(tables: list[table.Tables], by_problem: bool) -> str:
    blocks = []
    for each in tables:
        blocks += [(each.heading, each.by_solver), *[(each.problems_heading, each.by_problem)] * by_problem]
    return "\n\n".join(f"{heading}\n{table.as_text(columns)}" for heading, columns in blocks)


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
    tables, folder = _tables(comparisons, against), Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    written = [folder / "table.txt", folder / "table.csv", folder / "runs.csv"]
    written[0].write_text(_text(tables, by_problem=True) + "\n", encoding="utf-8")
    table.write_csv([(each.accuracy, each.by_solver) for each in tables], written[1])
    table.write_csv([(each.accuracy, each.by_run) for each in tables], written[2])
    if formats:
        from madssearch.benchmark import plots

        written += plots.save_all(comparisons, eval_seconds, folder, formats)
    return written
