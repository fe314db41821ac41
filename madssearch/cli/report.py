"""`madssearch report`: tables and plots of benchmark results, or the progress of a run from its journal."""

import argparse
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from madssearch.benchmark import Comparison, FrontComparison, Run, load, write_report
from madssearch.benchmark.hypervolume import Comparisons
from madssearch.benchmark.report import text_report
from madssearch.benchmark.solvers import split_label
from madssearch.cli.journal_report import report_journal
from madssearch.core.errors import unknown_name
from madssearch_problems.catalogue import SUITES, suite


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "report",
        help="report on the design in a journal, or on benchmark results",
        description="Profiles and tables from folders of benchmark results, or a page from a journal.",
    )
    parser.add_argument("paths", nargs="+", type=Path, metavar="PATH", help="results folders, or one journal")
    where = "a folder (for results by default report, in the first one); for a journal also a file"
    parser.add_argument("--output", type=Path, metavar="PATH", help=where)
    add = parser.add_argument_group("benchmark results").add_argument
    add("--tau", nargs="+", metavar="TAU", help="each a τ or an error (1%%); default: 1e-3")
    add("--solvers", nargs="+", metavar="NAME", help="these, in this order; Label=NAME renames, * matches")
    add("--problems", nargs="+", metavar="NAME", help="these suites or problems; * matches")
    add("--against", nargs="+", metavar="NAME", help="rivals for the ratios; 'a|b' is the better of two")
    add("--optimum", choices=["known", "runs"], default="known", help="the best known f, or the best found")
    add("--feasibility", type=float, metavar="V", help="the largest violation allowed (default: 1e-6)")
    add("--eval-seconds", type=float, metavar="S", help="for the time profile, the length of an evaluation")
    add("--formats", nargs="*", choices=["png", "pdf", "svg"], default=["png", "pdf"], help="none: no plots")
    add("--by-problem", action="store_true", help="also print a row for each problem")
    parser.set_defaults(handler=_report)


def _report(arguments: argparse.Namespace) -> int:
    first, *others = arguments.paths
    if not first.exists():
        raise ValueError(f"{first} does not exist; give a folder of benchmark results or a journal")
    if first.is_file() and not others:
        return report_journal(first, arguments.output)
    runs = _select_solvers(_select_problems(load(*arguments.paths), arguments.problems), arguments.solvers)
    comparisons = _compare(runs, arguments)
    against = arguments.against and [group.split("|") for group in arguments.against]
    # The files are still wanted if only the head of the table is.
    with suppress(BrokenPipeError):
        print(text_report(comparisons, against, arguments.by_problem), flush=True)
    folder = arguments.output or first / "report"
    written = write_report(
        comparisons, folder, against=against, formats=arguments.formats, eval_seconds=arguments.eval_seconds
    )
    print(f"\nWritten to {folder}: {', '.join(path.name for path in written)}")
    return 0


def _compare(runs: list[Run], arguments: argparse.Namespace) -> Comparisons:
    rule = {"optimum": arguments.optimum}
    rule |= {} if arguments.feasibility is None else {"feasibility": arguments.feasibility}
    if runs[0].objectives == 1:
        return [Comparison(runs, tau, **rule) for tau in arguments.tau or ["1e-3"]]
    for name in ("tau", "against", "eval_seconds"):
        if getattr(arguments, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} has no meaning for several objectives")
    return FrontComparison(runs, **rule)


def _select_problems(runs: list[Run], names: list[str] | None) -> list[Run]:
    if names is None:
        return runs
    stored, chosen = sorted({run.problem for run in runs}), set[str]()
    for name in names:
        if name in SUITES:
            if not (found := set(stored) & {problem.name for problem in suite(name)}):
                raise ValueError(f"the results hold no problem of the suite {name}")
        else:
            found = set(_matching("problem", name, stored, *SUITES))
        chosen |= found
    return [run for run in runs if run.problem in chosen]


def _select_solvers(runs: list[Run], names: list[str] | None) -> list[Run]:
    if names is None:
        return runs
    stored, labels = list(dict.fromkeys(run.solver for run in runs)), dict[str, str]()
    for text in names:
        label, name = split_label(text)
        for solver in _matching("solver", name, stored):
            labels.setdefault(solver, label or solver)
    return [
        replace(run, solver=label) for name, label in labels.items() for run in runs if run.solver == name
    ]


def _matching(kind: str, name: str, stored: list[str], *also_known: str) -> list[str]:
    if found := [name] if name in stored else [each for each in stored if fnmatchcase(each, name)]:
        return found
    raise ValueError(unknown_name(kind, name, [*stored, *also_known]))
