"""`madssearch run` for a study file, and its `--check`."""

import argparse
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from madssearch.cli.running import DEFAULT_SEARCH, Workers, rescue, run_and_report, shared_words
from madssearch.cli.summary import Exit, as_json
from madssearch.core.processes import join_command
from madssearch.evaluation.programs.printed import printable
from madssearch.frontends.named.result import NamedResult
from madssearch.frontends.options import read_count
from madssearch.frontends.study.keys import blamed
from madssearch.frontends.study.study import StudyFile, read_study
from madssearch.records.history import outputs_of

# Of a longer deck, `--check` shows only the lines that were filled in.
_MOST_LINES = 200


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
    with tempfile.TemporaryDirectory(prefix="madssearch-") as folder:
        # A run without a journal keeps one all the same, in case it is interrupted.
        spare = Path(folder, "journal.csv")

        def run(workers: Workers) -> NamedResult:
            workers = options.get("workers") if workers is None else workers
            return study.solve(workers=workers, journal=options["journal"] or spare, progress=True)

        def how_to_resume() -> str | None:
            if (
                journal := options.get("journal") or rescue(study.path, lambda to: shutil.copy(spare, to))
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
    found = study.simulation.last_found
    for name in (name for name in {**deck.sources, **found} if name not in design):
        file = deck.sources[name].file if name in deck.sources else None
        if name in found:
            where = f"{file or 'standard output'}, line {found[name].line}"
            lines.append(f"  {name} = {_spell(found[name].value)}  ({where})")
        elif name.partition("[")[0] not in found:
            lines.append(f"  {name}: not found")
    if result.limits:
        lines += ["", "Limits:"]
    for label, limit in result.limits.items():
        lines.append(f"  {label}: value {limit['value']:.7g}, slack {limit['slack']:.4g}")
    verdict = f"The start failed: {outputs.note}" if outputs.failed else "The study is ready to run."
    return [*lines, "", *verdict.split("\n")]


def _spell(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return np.array2string(value, max_line_width=10**6, threshold=10)
    return f"{value!r}, which is no number" if isinstance(value, str) else f"{value:.10g}"
