"""`madssearch report JOURNAL`: a summary, a plot and a page for a run, finished or not."""

from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from madssearch.analysis.journalled import read_answer
from madssearch.core.arrays import Array, Mask
from madssearch.records.history import History
from madssearch.records.journal.reading import read_contents
from madssearch.records.journal.stored import as_stated, fits
from madssearch.report.page import as_page
from madssearch.report.plots import draw_front, f_range, style
from madssearch.report.subject import Subject
from madssearch.report.summary import summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#999999", "#F0E442")


def report_journal(path: Path, output: Path | None) -> int:
    """Print the summary and save the plot and the page: as `output`, in that folder, or by the journal."""
    contents = read_contents(path)
    stored = [evaluation for evaluation in as_stated(contents) if not evaluation.fidelity]
    evaluations = [evaluation for evaluation in stored if fits(contents.problems[-1], evaluation.x)]
    if len(evaluations) < len(stored):
        print(f"{len(stored) - len(evaluations)} points outside the last run's bounds are left out")
    answer = read_answer(contents, evaluations) if contents.problems else None
    if answer is None or not len(answer.history):
        print(f"{path} holds no evaluations yet")
        return 0
    subject = Subject(answer)
    print(summary(subject))
    if output is None or output.is_dir() or not output.suffix:
        output = (output or path.parent) / f"{path.stem}.png"
    page = output.with_suffix(".html")
    output = output.with_suffix(".png") if output == page else output
    if page.exists() and page.samefile(path):
        page = page.with_stem(f"{page.stem}-report")
    if output.exists() and output.samefile(path):
        raise ValueError(f"the plot would overwrite the journal {path}; name another output")
    output.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(as_page(subject, path.name), encoding="utf-8", errors="replace")
    print(f"\npage: {page}")
    if find_spec("matplotlib") is None:
        raise ImportError("the plot needs Matplotlib: pip install 'madssearch[plot]'")
    with style() if subject.is_front else nullcontext():
        figure = draw_front(subject) if subject.is_front else draw(subject.history, path.name)
        figure.savefig(output, dpi=150)
    print(f"plot: {output}")
    return 0


def draw(history: History, title: str) -> "Figure":
    """Colour gives a point's source. Filled is feasible, hollow is infeasible, and a cross has failed."""
    from matplotlib.figure import Figure

    feasible, infeasible = history.maxcv == 0, history.maxcv > 0
    panels = {"f": 3.0, "violation": 1.3 * infeasible.any(), "failed": 0.3 * history.failed.any()}
    panels = {name: height for name, height in panels.items() if height}
    figure = Figure(figsize=(9, 1.2 + sum(panels.values())), layout="constrained")
    grid = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=list(panels.values()))
    axes = dict(zip(panels, grid[:, 0], strict=True))
    number, sources = np.arange(1, len(history) + 1), history.source
    colours = {name: _COLOURS[i % len(_COLOURS)] for i, name in enumerate(dict.fromkeys(sources))}
    colour = np.array([colours[source] for source in sources])

    def scatter(panel: str, rows: Mask, values: Array, **style: Any) -> None:
        if rows.any():
            axes[panel].scatter(number[rows], values[rows], s=18, linewidths=0.9, **style)

    low, high = f_range(history)
    outside = (history.f < low) | (history.f > high)
    shown = np.clip(history.f, low, high)
    for rows, marker in ((~outside, "o"), (history.f > high, "^"), (history.f < low, "v")):
        filled, hollow = rows & feasible, rows & infeasible
        scatter("f", filled, shown, marker=marker, color=colour[filled])
        scatter("f", hollow, shown, marker=marker, facecolors="none", edgecolors=colour[hollow])
    best = np.fmin.accumulate(np.where(feasible, history.f, np.nan))
    axes["f"].step(number, best, where="post", color="black", linewidth=1.2)
    scatter("violation", infeasible, history.maxcv, facecolors="none", edgecolors=colour[infeasible])
    scatter("failed", history.failed, np.zeros(len(history)), marker="x", color=colour[history.failed])
    _label(axes, title)
    _legend(figure, colours, bool(outside.any()))
    return figure


def _label(axes: "dict[str, Axes]", title: str) -> None:
    axes["f"].set_title(title, parse_math=False)
    axes["f"].set_ylabel("objective f")
    if "violation" in axes:
        axes["violation"].set(yscale="log", ylabel="largest violation")
    if "failed" in axes:
        axes["failed"].set_yticks([0], ["failed"])
    bottom = list(axes.values())[-1]
    bottom.set_xlabel("evaluation")
    bottom.locator_params(axis="x", integer=True, min_n_ticks=1)
    for panel in axes.values():
        panel.grid(alpha=0.25)


def _legend(figure: "Figure", colours: dict[str, str], any_outside: bool) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    def mark(marker: str, label: str, face: str = "black") -> Line2D:
        return Line2D([], [], marker=marker, linestyle="", color="black", markerfacecolor=face, label=label)

    handles = [
        Line2D([], [], color="black", label="best feasible"),
        mark("o", "feasible"),
        mark("o", "infeasible", "none"),
        mark("x", "failed"),
        *([mark("^", "off the scale")] if any_outside else []),
        *(Patch(color=colour, label=f"from {source}") for source, colour in colours.items()),
    ]
    for text in figure.legend(handles=handles, loc="outside right upper", frameon=False).get_texts():
        text.set_parse_math(False)
