"""`madssearch run`: solve the problem of a NOMAD parameter file."""

import argparse
import itertools
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any

from madssearch.cli.running import EXIT_CODES, add_shared_flags, plain_warnings, run_and_report, shared_words
from madssearch.core.processes import join_command
from madssearch.evaluation.journal.replay import Journal
from madssearch.frontends.inputs import warn
from madssearch.frontends.nomad.file_run import FileRun
from madssearch.frontends.nomad.job import Job


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "run",
        help="solve the problem of a NOMAD parameter file",
        description="Run a NOMAD 4 parameter file as it is, with a search step.",
        epilog=EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("file", type=Path, metavar="PARAMETER_FILE")
    add_shared_flags(parser, budget="the file's MAX_BB_EVAL", seed="the file's SEED")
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
        file_run = FileRun(
            arguments.file,
            search=arguments.search,
            timeout=arguments.timeout,
            first_line=arguments.first_line,
            max_evals=arguments.max_evals,
            seed=arguments.seed,
            journal=arguments.journal,
            initial=[arguments.initial] if arguments.initial else [],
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


def _rescue(job: Job, file: Path) -> str | None:
    """Store the evaluations of a run that had no journal in a new one, and give its name."""
    for folder in (file.parent, Path(tempfile.gettempdir())) if job.ledger.evaluations else ():
        names = (f"{file.stem}-journal{f'-{number}' * (number > 1)}.csv" for number in itertools.count(1))
        path = next(folder / name for name in names if not (folder / name).exists())
        try:
            with closing(Journal(path, job.problem, job.meaning)) as journal:
                for evaluation in job.ledger.evaluations:
                    journal.record(evaluation)
        except OSError as error:
            warn(f"the evaluations could not be stored in {path}: {error}")
        else:
            return str(path)
    return None
