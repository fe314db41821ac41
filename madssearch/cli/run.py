"""`madssearch run`: solve the problem of a study file or a NOMAD parameter file."""

import argparse
from contextlib import closing
from pathlib import Path
from typing import Any

from madssearch.analysis.journalled import store
from madssearch.cli.running import (
    EXIT_CODES,
    add_shared_flags,
    plain_warnings,
    rescue,
    run_and_report,
    shared_words,
)
from madssearch.cli.study import run_study
from madssearch.core.processes import join_command
from madssearch.frontends.nomad.file_run import FileRun
from madssearch.frontends.nomad.job import NomadJob
from madssearch.records.journal.replay import Journal

_PASSED_ON = (
    "search",
    "timeout",
    "first_line",
    "max_evals",
    "ftol",
    "seed",
    "noisy",
    "confidence",
    "journal",
)


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "run",
        help="solve the problem of a study file or a NOMAD parameter file",
        description="Run a study file (.toml), or a NOMAD 4 parameter file as it is, with a search step.",
        epilog=EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("file", type=Path, metavar="FILE")
    add_shared_flags(parser, budget="the file's", seed="the file's")
    parser.add_argument(
        "--check", action="store_true", help="run a study's start once, and show its decks and outputs"
    )
    parser.add_argument(
        "--first-line",
        action="store_true",
        help="ignore what the program prints after its first line, as NOMAD does",
    )
    parser.add_argument("--timeout", type=_seconds, metavar="S", help="an evaluation fails after S seconds")
    parser.add_argument(
        "--initial",
        type=Path,
        metavar="FILE",
        help="start from a table, a journal, or a NOMAD cache or history",
    )
    parser.set_defaults(handler=_run)


def _seconds(text: str) -> float:
    try:
        if float(text) > 0:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of seconds")


def _run(arguments: argparse.Namespace) -> int:
    with plain_warnings():
        if arguments.file.name.lower().endswith((".toml", ".toml.txt")):
            return run_study(arguments)
        if arguments.check:
            raise ValueError("--check is for study files, whose names end in .toml")
        options = {name: getattr(arguments, name) for name in _PASSED_ON}
        file_run = FileRun(
            arguments.file, initial=[arguments.initial] if arguments.initial else [], **options
        )

        def how_to_resume() -> str | None:
            if (journal := arguments.journal or _rescue(file_run.job, arguments.file)) is None:
                return None
            flags = shared_words(arguments, journal, timeout=arguments.timeout, initial=arguments.initial)
            flags += ["--first-line"] * arguments.first_line
            return join_command(["madssearch", "run", str(arguments.file), *flags])

        return run_and_report(
            arguments,
            lambda workers: file_run.run(workers, asynchronous=arguments.asynchronous),
            how_to_resume,
        )


def _rescue(job: NomadJob, file: Path) -> str | None:
    def write(path: Path) -> None:
        with closing(Journal(path, job.problem)) as journal:
            for evaluation in job.ledger.evaluations:
                journal.record(evaluation)
            if job.answer is not None:
                store(journal, job.answer)

    return rescue(file, write) if job.ledger.evaluations else None
