"""One NOMAD iteration, run through its hot-restart file.

PyNomad has no search callback. Restarting it with a new INITIAL_FRAME_SIZE, or using `suggest`, resets the
mesh to the frame's power of ten: the directions never get dense, and the convergence result is lost. The
hot-restart file carries frame, mesh, barrier and generator, and any point written into it is polled.
"""

import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from madssearch.core.arrays import Array, Indices
from madssearch.problem.outputs import Outputs
from madssearch.problem.problem import Problem
from madssearch.records.exchange import Evaluation
from madssearch.records.history import History, append
from madssearch.records.ranking import Ranking
from madssearch.strategies.mads.barrier import Barrier
from madssearch.strategies.mads.mesh import Mesh
from madssearch.strategies.mads.nomad.encoding import Coordinates, OutputTexts
from madssearch.strategies.mads.nomad.parameters import reads_cache, split_line
from madssearch.strategies.mads.nomad.process import NomadError, NomadProcess

_STEPPING = (
    "MAX_ITERATIONS 1",
    "HOT_RESTART_READ_FILES yes",
    "HOT_RESTART_WRITE_FILES yes",
    "HOT_RESTART_FILE state.txt",
    "CACHE_FILE cache.txt",
    "DISPLAY_DEGREE 0",
    # It follows the previous iteration's direction, which the state file does not hold.
    "SPECULATIVE_SEARCH no",
    # The whole poll arrives as one block, for us to order and to cut short.
    "BB_MAX_BLOCK_SIZE 100000",
    "EVAL_QUEUE_SORT LEXICOGRAPHICAL",
)
# An iteration's cost grows with NOMAD's cache, so its own searches get only this many nearby points.
_MOST_CACHED = 200


@dataclass(frozen=True)
class StepEnd:
    level: Indices
    rows: list[int]
    """NOMAD's barrier."""
    random_state: str


class NomadStep:
    def __init__(
        self, process: NomadProcess, problem: Problem, history: History, mesh: Mesh, barrier: Barrier
    ) -> None:
        self._process, self._problem, self._history = process, problem, history
        self._rows = barrier.rows
        self._infeasible = set(barrier.infeasible)
        self._coordinates = Coordinates(problem, mesh, history.x[barrier.incumbent])
        self._outputs = OutputTexts(history, barrier)
        self._state = ""

    def begin(self, lines: Sequence[str], random_state: int | str) -> Array | None:
        """The first block of points, if any. `random_state` is a seed, or that of the last `StepEnd`."""
        cached = list(self._rows)
        if reads_cache(lines):
            distance = np.abs(self._coordinates.encode(self._history.x)).max(axis=1)
            cached += np.argsort(distance, kind="stable")[:_MOST_CACHED].tolist()
        entries = {row: entry for row in cached if (entry := self._entry(row))}
        is_seed = isinstance(random_state, int)
        state = [
            "MEGA_ITERATION",
            "MAIN_MESH",
            f"DELTA_MESH_SIZE {_numbers(self._coordinates.mesh)}",
            f"DELTA_FRAME_SIZE {_numbers(self._coordinates.frame)}",
            "ITERATION_COUNT 0",
            "BARRIER",
            *(f"{'X_INF' if row in self._infeasible else 'X_FEAS'} {entries[row]}" for row in self._rows),
            "H_MAX inf\n\nNB_EVAL 0\nNB_BB_EVAL 0",
            "" if is_seed else f"RNG {random_state}\n",
        ]
        cache = ["CACHE_HITS 0", f"BB_OUTPUT_TYPE {self._outputs.types}", *entries.values(), ""]
        lines = [*self._parameter_lines(lines), *([f"SEED {random_state}"] if is_seed else [])]
        files = {"state": "\n".join(state), "cache": "\n".join(cache)}
        return self._exchange({**files, "x0": [0.0] * self._problem.free.size, "lines": lines})

    def answer(self, rows: Sequence[int | None]) -> Array | None:
        """Give the history's row for each point of the block, None if it was skipped; get the next block."""
        return self._exchange([self._outputs.text(row) for row in rows])

    def end(self) -> StepEnd:
        frame = re.findall(r"^DELTA_FRAME_SIZE (.*)$", self._state, re.MULTILINE)[0]
        rows = re.findall(r"^X_(?:FEAS|INF) .* BB_EVAL_OK \( .*?(\d+) \) SURR", self._state, re.MULTILINE)
        level = self._coordinates.decode_frame(np.array(frame.split(), dtype=float))
        random_state = re.findall(r"^RNG (.*)$", self._state, re.MULTILINE)[0]
        return StepEnd(level, [int(row) for row in rows], random_state)

    def _exchange(self, message: Any) -> Array | None:
        answer = self._process.exchange(message)
        if "points" in answer:
            return self._coordinates.decode(np.array(answer["points"]))
        self._state = answer["state"]
        return None

    def _parameter_lines(self, lines: Sequence[str]) -> list[str]:
        coordinates = self._coordinates
        # RHO is in units of f, so it has no default that fits every problem: without it, the feasible
        # incumbent always gets the main poll.
        rho = [float(value) / self._outputs.f_unit for name, value in map(split_line, lines) if name == "RHO"]
        return [
            *_STEPPING,
            *(line for line in lines if split_line(line)[0] != "RHO"),
            f"RHO {rho[-1] if rho else 1e300!r}",
            f"BB_OUTPUT_TYPE {self._outputs.types}",
            f"LOWER_BOUND ( {_numbers(coordinates.lower)} )",
            f"UPPER_BOUND ( {_numbers(coordinates.upper)} )",
            f"GRANULARITY ( {_numbers(coordinates.granular.astype(float))} )",
            f"INITIAL_FRAME_SIZE ( {_numbers(coordinates.initial_frame)} )",
        ]

    def _entry(self, row: int) -> str:
        """A line of the cache file, which must hold every barrier point in just this form."""
        outputs = self._outputs.text(row)
        point = _numbers(self._coordinates.encode(self._history.x[row]))
        return outputs and f"( {point} ) BB_EVAL_OK ( {outputs} ) SURROGATE_EVAL_NOT_STARTED ( )"


def check_lines(problem: Problem, lines: Sequence[str]) -> None:
    """Have NOMAD read the lines in a trial iteration, so that a bad value costs no evaluation."""
    history = History(problem.n)
    barrier = Barrier(Ranking(history, ()))
    barrier.offer(append(history, Evaluation(problem.starts[0], Outputs(0.0), "start")))
    with closing(NomadProcess()) as process:
        try:
            started = NomadStep(process, problem, history, Mesh(problem), barrier).begin(lines, 0)
            refusal = process.output() if started is None else ""
        except NomadError as error:
            refusal = error.output or str(error)
        except ValueError as error:
            refusal = str(error)
    if refusal:
        raise ValueError(f"NOMAD refuses the parameter lines {list(lines)}: {refusal}")


def _numbers(values: Array) -> str:
    """NOMAD misreads `inf` as a bound, and writes an open one as a dash."""
    return " ".join(repr(value) if np.isfinite(value) else "-" for value in values.tolist())
