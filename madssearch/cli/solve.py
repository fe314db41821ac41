"""`madssearch solve`: solve one of the test problems."""

import argparse
from typing import Any

from madssearch.cli import running
from madssearch.core.processes import join_command
from madssearch.frontends.minimize import minimize
from madssearch.frontends.pareto import pareto
from madssearch_problems import get

# The budget of the benchmarks, in units of n + 1 evaluations.
_BUDGET = 100


def add_parser(commands: Any) -> None:
    parser = running.add_running_command(
        commands,
        "solve",
        help="solve a test problem, such as welded-beam",
        description="Solve a test problem, and print the design. `madssearch bench --list` names them all.",
        budget=f"{_BUDGET}(n + 1)",
        seed="0",
    )
    parser.add_argument("problem", metavar="PROBLEM", help="a name such as welded-beam")
    parser.set_defaults(handler=_solve)


def _solve(arguments: argparse.Namespace) -> int:
    problem, journal = get(arguments.problem), arguments.journal
    given = running.options_of(arguments, "asynchronous")
    options = {"max_evals": _BUDGET * (problem.n + 1), "seed": 0, "progress": True, **problem.arguments()}
    options |= {name: value for name, value in given.items() if value is not None}
    solver: Any = minimize if problem.objectives == 1 else pareto
    command = ["madssearch", "solve", problem.name]
    with running.plain_warnings():
        return running.run_and_report(
            arguments,
            lambda workers: solver(problem.fun, problem.x0, workers=workers, **options),
            lambda: journal and join_command([*command, *running.shared_words(arguments, journal)]),
            problem.best_known,
        )
