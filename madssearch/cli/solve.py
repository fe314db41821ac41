"""`madssearch solve`: solve one of the test problems."""

import argparse
from typing import Any

from scipy.optimize import OptimizeResult

from madssearch.cli.running import (
    EXIT_CODES,
    Workers,
    add_shared_flags,
    plain_warnings,
    run_and_report,
    shared_words,
)
from madssearch.core.processes import join_command
from madssearch.frontends.minimize import minimize
from madssearch.frontends.pareto import pareto

# The budget of the benchmarks, in units of n + 1 evaluations.
_BUDGET = 100


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "solve",
        help="solve a test problem, such as welded-beam",
        description="Solve a test problem, and print the design. `madssearch bench --list` names them all.",
        epilog=EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("problem", metavar="PROBLEM", help="a name such as welded-beam")
    add_shared_flags(parser, budget=f"{_BUDGET}(n + 1)", seed="0")
    parser.set_defaults(handler=_solve)


def _solve(arguments: argparse.Namespace) -> int:
    from madssearch_problems import get

    problem = get(arguments.problem)
    given = {
        name: value for name in ("ftol", "confidence") if (value := getattr(arguments, name)) is not None
    }

    def run(workers: Workers) -> OptimizeResult:
        solver: Any = minimize if problem.objectives == 1 else pareto
        return solver(
            problem.fun,
            problem.x0,
            **problem.arguments(),
            search=arguments.search,
            max_evals=_BUDGET * (problem.n + 1) if arguments.max_evals is None else arguments.max_evals,
            seed=arguments.seed or 0,
            noisy=arguments.noisy,
            workers=workers,
            asynchronous=arguments.asynchronous,
            journal=arguments.journal,
            progress=True,
            **given,
        )

    def how_to_resume() -> str | None:
        if arguments.journal is None:
            return None
        return join_command(
            ["madssearch", "solve", problem.name, *shared_words(arguments, arguments.journal)]
        )

    with plain_warnings():
        return run_and_report(arguments, run, how_to_resume, problem.best_known)
