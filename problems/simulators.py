"""The four simulators of Audet, Le Digabel and Saltet, "Quantifying uncertainty with ensembles of surrogates
for blackbox optimization", run from executables that the user has built.

Bounds, output types and starts are those published with each simulator.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from madssearch import Executable
from madssearch_problems.problem import Array, Problem

# Far above the slowest run that ends; a few points make a simulator loop for ever.
_TIME_LIMIT_SECONDS = 120


@dataclass(frozen=True)
class _Simulator:
    name: str
    executable: str
    outputs: str
    starts: Sequence[Sequence[float]]
    best_known: float
    repository: str
    bounds: Sequence[tuple[float, float]] | None = None
    """None for variables that the simulator scales to [0, 100]."""
    integers: Sequence[int] = ()
    arguments: Sequence[str] = ()


_SIMULATORS = (
    _Simulator(
        "aircraft-range",
        "aircraft-range",
        "OBJ" + " PB" * 10 + " EXTRA_O",
        [
            [43.175, 88.583, 30.684, 92.054, 26.998, 92.874, 56.161, 86.852, 89.084, 30.024],
            [56.419, 55.621, 52.169, 30.742, 39.575, 36.219, 27.398, 32.733, 90.916, 84.827],
            [80.131, 26.496, 23.143, 68.212, 60.388, 27.511, 61.225, 54.842, 14.9, 60.095],
        ],
        -3964.2005,
        "aircraft_range",
    ),
    _Simulator(
        "simplified-wing",
        "simplified-wing",
        "OBJ PB PB PB",
        # Only the centre is published. The others are uniform draws of NumPy's default_rng(0), rounded.
        [[50] * 7, [64, 27, 4, 2, 81, 91, 61], [73, 54, 94, 82, 0, 86, 3]],
        -16.6120,
        "simplified_wing",
    ),
    _Simulator(
        "styrene",
        "styrene",
        "EB " * 4 + "PB " * 7 + "OBJ",
        [
            [54, 66, 86, 8, 29, 51, 32, 15],
            [77.7, 19.1, 44.3, 24.8, 80.6, 22.7, 38.4, 16.6],
            [51.8, 72.6, 68.4, 7.1, 16.2, 39.7, 48.8, 36.6],
        ],
        -3.37137e7,
        "styrene",
    ),
    _Simulator(
        "solar1",
        "solar",
        "OBJ" + " PB" * 5,
        [[8, 8, 150, 7, 7, 250, 45, 0.5, 5]],
        -902503.692418,
        "solar",
        bounds=[(1, 40), (1, 40), (20, 250), (1, 30), (1, 30), (1, np.inf), (1, 89), (0, 20), (0, 20)],
        integers=[5],
        arguments=["1"],
    ),
)


@dataclass(frozen=True)
class _SimulatorCall:
    """An executable as a function that returns (f, c), all NaN after a failure."""

    program: Executable
    constraints: int

    def __call__(self, x: Array) -> tuple[float, Array]:
        outputs = self.program(x)
        return (np.nan, np.full(self.constraints, np.nan)) if outputs.failed else (outputs.f, outputs.c)


@dataclass(frozen=True)
class _StartOfSeed:
    starts: Sequence[Sequence[float]]

    def __call__(self, seed: int) -> Array:
        return np.array(self.starts[seed % len(self.starts)], dtype=float)


def simulators(folder: str | os.PathLike[str]) -> list[Problem]:
    """A problem for each simulator in `folder`. `problem.with_seed(k)` has the k-th start, counted from 0.

    The executables are named aircraft-range, simplified-wing, styrene and solar, with or without ".exe".
    """
    problems = []
    for simulator in _SIMULATORS:
        paths = (Path(folder, simulator.executable + ending).absolute() for ending in ("", ".exe"))
        if path := next(filter(Path.is_file, paths), None):
            problems.append(_problem(simulator, path))
    if not problems:
        names = ", ".join(simulator.executable for simulator in _SIMULATORS)
        raise ValueError(f"the folder {os.fspath(folder)} holds none of the executables {names}")
    return problems


def _problem(simulator: _Simulator, path: Path) -> Problem:
    program = Executable(
        [path, *simulator.arguments], simulator.outputs, timeout=_TIME_LIMIT_SECONDS, cwd=path.parent
    )
    n = len(simulator.starts[0])
    return Problem(
        simulator.name,
        _SimulatorCall(program, sum(kind in ("PB", "EB") for kind in simulator.outputs.split())),
        simulator.starts[0],
        simulator.bounds or [(0, 100)] * n,
        integrality=np.isin(np.arange(n), simulator.integers),
        unrelaxable=program.unrelaxable,
        best_known=simulator.best_known,
        source=f"https://github.com/bbopt/{simulator.repository}",
        seeded_start=_StartOfSeed(simulator.starts) if len(simulator.starts) > 1 else None,
    )
