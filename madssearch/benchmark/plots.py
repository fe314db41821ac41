"""Profiles and convergence plots. Colour, dashes and markers all tell solvers apart, also in greyscale."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from madssearch.benchmark.comparison import Comparison, Curve
from madssearch.benchmark.hypervolume import Comparisons, FrontComparison

try:
    from matplotlib import rc_context
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter
except ImportError as error:
    raise ImportError("plots need Matplotlib: pip install 'madssearch[plot]'") from error

# Okabe and Ito's colours for colour-blind readers, without the yellow that is faint on white. The numbers
# of colours, dashes and markers are coprime, so their combinations do not repeat.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1)))
_MARKERS = "os^DvPX*<"
_MARKERS_PER_LINE = 6
_HYPERVOLUME_STEPS = 50

# In inches: two panels fill a journal's text width at their true size.
_PANEL = (3.4, 2.7)
_SMALL_PANEL = (2.6, 2.0)
_FONT, _DOTS_PER_INCH = 9, 200
_CHARACTER_WIDTH, _LEGEND_ROW, _LEGEND_HANDLE = 0.07, 0.2, 0.7


def save_all(
    comparisons: Comparisons, seconds: float | None, folder: Path, formats: Sequence[str]
) -> list[Path]:
    if isinstance(comparisons, FrontComparison):
        figures = {"hypervolume": hypervolume(comparisons), "convergence": hypervolume(comparisons, True)}
    else:
        figures = {
            "data-profile": data_profile(comparisons),
            "performance-profile": performance_profile(comparisons),
            "time-profile": time_profile(comparisons, seconds),
            "convergence": convergence(min(comparisons, key=lambda each: each.accuracy.value)),
        }
    paths = {folder / f"{name}.{kind}": figure for name, figure in figures.items() for kind in formats}
    # Publishers refuse the Type 3 fonts that Matplotlib embeds by default.
    with rc_context({"pdf.fonttype": 42}):
        for path, figure in paths.items():
            figure.savefig(path, dpi=_DOTS_PER_INCH)
            # Laying out is most of the cost, and the other formats can keep the first one's.
            figure.set_layout_engine("none")
    return list(paths)


def data_profile(comparisons: Sequence[Comparison]) -> Figure:
    right = max(each.longest for each in comparisons)
    curves = [each.data_profile() for each in comparisons]
    return _profiles(comparisons, curves, "Evaluations / (n + 1)", (min(1, right / 10), right))


def performance_profile(comparisons: Sequence[Comparison]) -> Figure:
    curves = [each.performance_profile() for each in comparisons]
    right = 1.5 * _places(curves).max(initial=2)
    return _profiles(comparisons, curves, "Evaluations / fewest of any solver", (1, right))


def time_profile(comparisons: Sequence[Comparison], per_evaluation: float | None = None) -> Figure:
    curves = [each.time_profile(per_evaluation) for each in comparisons]
    places = _places(curves)
    limits = (places.min() / 1.5, 1.5 * places.max()) if places.size else (0.1, 10)
    label = "Seconds" if per_evaluation is None else f"Seconds, at {per_evaluation:g} s an evaluation"
    return _profiles(comparisons, curves, label, limits)


def convergence(comparison: Comparison) -> Figure:
    """For each problem, the median over seeds of the best feasible f above the optimum."""
    problems = comparison.columns_by_problem()
    figure, panels = _grid(list(problems), ("Evaluations", "Best feasible f − f*"), comparison.solvers, True)
    for axes, columns in zip(panels, problems.values(), strict=True):
        _draw_convergence(axes, comparison, columns)
    return figure


def hypervolume(comparison: FrontComparison, by_problem: bool = False) -> Figure:
    """The mean share of the best known hypervolume as evaluations are spent, over all or for each problem."""
    everything = {"Mean over problems and seeds": list(range(len(comparison.instances)))}
    groups = comparison.columns_by_problem() if by_problem else everything
    labels = "Evaluations / (n + 1)", "Share of hypervolume"
    figure, panels = _grid(list(groups), labels, comparison.solvers, by_problem)
    spent = np.linspace(0, comparison.longest, _HYPERVOLUME_STEPS + 1)
    shares = np.array([comparison.shares(each) for each in spent])
    for axes, columns in zip(panels, groups.values(), strict=True):
        for row in range(len(comparison.solvers)):
            marks = (2 * row + 1, _HYPERVOLUME_STEPS // _MARKERS_PER_LINE)
            axes.plot(spent, shares[:, row, columns].mean(axis=1), markevery=marks, **_style(row))
        axes.set(xlim=(0, spent[-1]), ylim=(-0.02, max(1.0, shares.max()) + 0.02))
    return figure


def _draw_convergence(axes: Axes, comparison: Comparison, columns: list[int]) -> None:
    optimum, budget = comparison.optima[columns[0]], comparison.budgets[columns].min()
    if not np.isfinite(optimum):
        axes.text(0.5, 0.5, "No feasible point", ha="center", transform=axes.transAxes, fontsize=_FONT)
        return
    allowed = float(np.median([comparison.target(column) for column in columns]) - optimum)
    # The gap gets a floor, since 0 has no logarithm and best known values have only about ten digits.
    floor = max(allowed * 1e-4, abs(optimum) * 1e-10) or 1e-12
    for row in range(len(comparison.solvers)):
        best = np.median([comparison.best_so_far(row, column)[:budget] for column in columns], axis=0)
        gap = np.maximum(best - optimum, floor)[: max(comparison.runs[row][c].f.size for c in columns)]
        counts = np.flatnonzero(np.isfinite(gap)) + 1
        marks = np.unique(np.geomspace(1, max(counts.size, 1), 3).astype(int)) - 1 if counts.size else []
        axes.step(counts, gap[counts - 1], where="post", markevery=list(marks), **_style(row))
    axes.axhline(max(allowed, floor), color="0.5", linewidth=0.9, zorder=1.8)
    axes.set(xscale="log", yscale="log", xlim=(1, max(budget, 2)))
    axes.minorticks_off()


def _profiles(
    comparisons: Sequence[Comparison], curves: list[dict[str, Curve]], label: str, limits: tuple[float, float]
) -> Figure:
    """A panel for each accuracy."""
    titles = [str(each.accuracy) for each in comparisons]
    figure, panels = _grid(titles, (label, "Instances solved"), comparisons[0].solvers, False)
    left, right = limits
    for axes, by_solver in zip(panels, curves, strict=True):
        for index, (places, shares) in enumerate(by_solver.values()):
            # Each solver's markers are shifted, so that equal curves stay visible.
            shift = (index + 0.5) / len(by_solver)
            marks = left * (right / left) ** ((np.arange(_MARKERS_PER_LINE) + shift) / _MARKERS_PER_LINE)
            x = np.unique([left, right, *marks, *places[(places > left) & (places < right)]])
            y = np.append(0, shares)[np.searchsorted(places, x, side="right")]
            axes.step(x, y, where="post", markevery=np.searchsorted(x, marks).tolist(), **_style(index))
        axes.set(xscale="log", xlim=limits, ylim=(-0.02, 1.02))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if right / left < 500 else (1,)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _grid(
    titles: list[str], labels: tuple[str, str], solvers: Sequence[str], by_problem: bool
) -> tuple[Figure, list[Axes]]:
    """Panels over one legend, which gets its own room and so never hides a curve."""
    count, panel = len(titles), _SMALL_PANEL if by_problem else _PANEL
    across = count if count < 4 else max(3, round(count**0.5)) if by_problem else 2
    down, entry = -(-count // across), _LEGEND_HANDLE + _CHARACTER_WIDTH * max(map(len, solvers))
    # A single panel stands alone in a column or a README, and is drawn larger.
    width, height = (1.5 * panel[0], 1.2 * panel[1]) if count == 1 else (across * panel[0], down * panel[1])
    width = max(width, entry)
    legend_rows = -(-len(solvers) // int(width // entry))
    figure = Figure(figsize=(width, height + _LEGEND_ROW * legend_rows), layout="constrained")
    figure.legend(
        [Line2D([], [], **_style(index)) for index in range(len(solvers))],
        [_literal(solver) for solver in solvers],
        loc="outside lower center",
        ncols=-(-len(solvers) // legend_rows),
        frameon=False,
        fontsize=_FONT,
        handlelength=3,
        columnspacing=1.2,
    )
    panels = [figure.add_subplot(down, across, index + 1) for index in range(count)]
    for index, axes in enumerate(panels):
        axes.set_title(_literal(titles[index]), fontsize=_FONT)
        axes.set_xlabel(labels[0], fontsize=_FONT)
        axes.set_ylabel("" if index % across else labels[1], fontsize=_FONT)
        axes.grid(color="0.9", linewidth=0.6)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=_FONT - 1)
    return figure, panels


def _style(index: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4,
        "linewidth": 1.3,
    }


def _places(curves: list[dict[str, Curve]]) -> np.ndarray[Any, Any]:
    places = np.concatenate([places for by_solver in curves for places, _ in by_solver.values()])
    return np.asarray(places[places > 0])


def _literal(name: str) -> str:
    """Matplotlib would read what stands between two dollar signs as a formula."""
    return name.replace("$", r"\$")
