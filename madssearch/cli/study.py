"""`madssearch run` for a study file, and its `--check`."""

import argparse
import contextlib
import shutil
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from madssearch.cli.running import DEFAULT_SEARCH, Workers, rescue, run_and_report, shared_words
from madssearch.cli.summary import Exit, as_json
from madssearch.core.arrays import Array
from madssearch.core.processes import join_command
from madssearch.evaluation.programs.printed import printable
from madssearch.evaluation.programs.scraping import Found
from madssearch.evaluation.programs.units import is_unit
from madssearch.frontends.named.result import NamedResult
from madssearch.frontends.options import read_count
from madssearch.frontends.study.keys import blamed
from madssearch.frontends.study.study import StudyFile, read_study
from madssearch.problem.goal import entry_name, vector_name
from madssearch.records.history import outputs_of

# Of a longer deck, `--check` shows only the lines that were filled in.
_MOST_LINES = 200
# Of an array that is printed entry by entry, it shows only the first if there are more.
_MOST_ENTRIES = 12


def run_study(arguments: argparse.Namespace) -> int:
    if arguments.first_line:
        raise ValueError("--first-line is for NOMAD parameter files")
    flags = {
        name: getattr(arguments, name)
        for name in ("max_evals", "ftol", "seed", "journal", "initial", "confidence")
    }
    flags["search"] = None if arguments.search is DEFAULT_SEARCH else arguments.search
    flags["asynchronous"] = arguments.asynchronous or None
    flags["noisy"] = arguments.noisy or None
    given = {name: value for name, value in flags.items() if value is not None}
    if arguments.check:
        # The start is run once, here and now, whatever a journal holds.
        given |= dict.fromkeys(("journal", "initial", "workers", "batch_size", "confidence"))
        given |= {"asynchronous": False, "noisy": False}
    study = read_study(arguments.file, arguments.timeout, **given)
    options = study.options
    if arguments.check:
        return _check(study, as_data=arguments.json)
    with contextlib.ExitStack() as stack:
        # A run without a journal keeps one all the same, in case it is interrupted. That is not in a
        # scratch folder, which the next run would remove after a kill.
        store = options["journal"] or Path(
            stack.enter_context(tempfile.TemporaryDirectory(prefix="madssearch-")), "journal.csv"
        )

        def run(workers: Workers) -> NamedResult:
            workers = options.get("workers") if workers is None else workers
            return study.solve(workers=workers, journal=store, progress=True)

        def how_to_resume() -> str | None:
            if (
                journal := options.get("journal") or rescue(study.path, lambda to: shutil.copy(store, to))
            ) is None:
                return None
            words = shared_words(
                arguments, str(journal), timeout=arguments.timeout, initial=arguments.initial
            )
            return join_command(["madssearch", "run", str(study.path), *words])

        return run_and_report(arguments, run, how_to_resume)


def _check(study: StudyFile, *, as_data: bool) -> int:
    with blamed(study.path):
        read_count("max_evals", 1 if (budget := study.options["max_evals"]) is None else budget)
    simulation, slip = study.simulation, None
    if simulation.kept.kind == "best":
        simulation = replace(simulation, kept=replace(simulation.kept, kind="failed"))
    try:
        result = replace(study, simulation=simulation).solve(max_evals=1)
    except ValueError as error:
        if not len(getattr(getattr(error, "result", None), "history", ())):
            raise
        result, slip = error.result, f"{study.path}: {error}"  # type: ignore[attr-defined]
    if as_data:
        print(as_json(result, {"best_known": None, "error": slip, "resume": None}))
    else:
        print("\n".join(printable(line) for line in _describe(study, result)))
    if slip:
        raise ValueError(slip)
    return Exit.FEASIBLE if result.outputs else Exit.ALL_FAILED


def _describe(study: StudyFile, result: NamedResult) -> list[str]:
    deck, design, outputs = study.simulation.deck, result.design, outputs_of(result.history)[0]
    lines = [f"Start: {study.simulation.problem.spell(result.history.x[0])}"]
    for name, template in deck.templates.items():
        filled, changed = (
            template.text(design).lstrip("\ufeff").splitlines(),
            {p.line for p in template.places},
        )
        shown = [(n, line) for n, line in enumerate(filled, 1) if len(filled) <= _MOST_LINES or n in changed]
        lines += ["", f"{name}, filled in:", *(f"{n:5} {'|>'[n in changed]} {line}" for n, line in shown)]
    lines += [
        "",
        f"Command: {join_command(deck.words(design))}",
        f"It took {outputs.seconds:.3g} s.",
        "",
        "Outputs:",
    ]
    found, goal = study.simulation.last_found, study.simulation.problem.own_goal
    # Text such as lift/drag is looked for both whole and in its parts, and only one of these is missed.
    spare = set(study.simulation.needed) - set(goal.sources(goal.every_name, found))
    sizes = Counter(vector_name(name) for name in found if name not in deck.sources)
    for name in (name for name in {**deck.sources, **found} if name not in design):
        if name in found and name not in deck.sources and sizes[stem := vector_name(name)] > _MOST_ENTRIES:
            if name == entry_name(stem, 0):
                lines += _reading(name, found[name], study.simulation.place_of(name, found[name]))
                lines.append(f"  and {sizes[stem] - 1} more entries of {stem}")
        elif name in found:
            lines += _reading(name, found[name], study.simulation.place_of(name, found[name]))
        elif name.partition("[")[0] not in found and name not in spare and name not in sizes:
            lines.append(f"  {name}: not found")
    lines += [f"  {_said(name, value)}  (a formula)" for name, value in outputs.defined.items()]
    if result.limits:
        lines += ["", "Limits:"]
    for label, limit in result.limits.items():
        lines.append(f"  {label}: value {limit['value']:.7g}, slack {limit['slack']:.4g}")
    verdict = f"The start failed: {outputs.note}" if outputs.failed else "The study is ready to run."
    return [*lines, "", *verdict.split("\n")]


def _reading(name: str, found: Found, place: str) -> list[str]:
    if isinstance(found.value, str):
        return [f"  {name} has no number  ({place}): {found.cause}", f"      | {found.text}"]
    said = _said(name, found.value)
    unit = f", in {found.unit}" * is_unit(found.unit)
    others = f"; the last of {found.others + 1} matches" * (found.others > 0)
    return [f"  {said}  ({place}){unit}{others}", f"      | {found.text}"]


def _said(name: str, value: float | str | Array) -> str:
    if isinstance(value, np.ndarray):
        return f"{name} = {np.array2string(value, max_line_width=10**6, threshold=10)}"
    return f"{name} = {value:.10g}"
