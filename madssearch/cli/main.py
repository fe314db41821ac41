"""The entry point: each command is a module that adds its parser and sets `handler` on it."""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version
from types import ModuleType

from madssearch.cli import bench, report, run, solve

COMMANDS: tuple[ModuleType, ...] = (solve, run, bench, report)

EXIT_BAD_INPUT = 2


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="madssearch", description="Minimise a slow simulation under constraints, without derivatives."
    )
    parser.add_argument("--version", action="version", version=f"madssearch {version('madssearch')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        command.add_parser(commands)
    arguments = parser.parse_args(argv)
    try:
        return int(arguments.handler(arguments))
    except (ValueError, OSError, ImportError) as error:
        print(f"madssearch: error: {error}", file=sys.stderr)
        return EXIT_BAD_INPUT
