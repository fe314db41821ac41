"""From NOMAD's problem parameters to one validated `Problem`, and the evaluations known in advance."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds

from madssearch.core.arrays import Array
from madssearch.engine.run import default_budget
from madssearch.evaluation.programs.output_types import OutputTypes
from madssearch.frontends.inputs import MOST_VARIABLES, make_problem
from madssearch.frontends.nomad.lines import Line, Parameters, read_count
from madssearch.frontends.nomad.point_files import PointFile
from madssearch.frontends.nomad.steps import sample_box
from madssearch.frontends.nomad.vectors import (
    assignments,
    read_indices,
    read_sizes,
    read_value,
    read_vector,
    split_vector,
)
from madssearch.problem.problem import Problem
from madssearch.records.exchange import Evaluation

# A design is held in memory whole, and is searched for new points before each batch.
_MOST_DESIGN_VALUES = 10**7
# With only a limit on time, nothing tells how many points will be evaluated.
_MOST_TIMED_POINTS = 10**4
_INPUT_TYPES = {
    **dict.fromkeys(("R", "REAL"), "R"),
    **dict.fromkeys(("I", "INT", "INTEGER"), "I"),
    **dict.fromkeys(("B", "BIN", "BINARY"), "B"),
    **dict.fromkeys(("C", "CAT", "CATEGORICAL"), "C"),
}


@dataclass(frozen=True, eq=False)
class Given:
    """PyNomad's arguments, which parameter lines add to. NaN is an undefined value."""

    x0: Array
    lower: Array
    upper: Array

    @classmethod
    def nothing(cls, n: int) -> "Given":
        return cls(*np.full((3, n), np.nan))


def read_dimension(parameters: Parameters, implied: int | None = None) -> int:
    line, n = parameters.one("DIMENSION"), parameters.count("DIMENSION") or implied
    if n is None:
        raise parameters.error("DIMENSION is missing; it gives the number of variables")
    if line is not None and implied not in (None, n):
        raise line.error(f"it is {n}, but x0 or the bounds have {implied} values")
    if n > MOST_VARIABLES:
        raise parameters.error(f"DIMENSION is {n}, but madssearch takes at most {MOST_VARIABLES:,} variables")
    return n


def read_output_types(parameters: Parameters) -> OutputTypes:
    if (line := parameters.one("BB_OUTPUT_TYPE")) is None:
        return OutputTypes(("OBJ",))
    with line.blamed():
        return OutputTypes.parse(word for word in split_vector(line) if word not in "()")


def read_hypercubes(parameters: Parameters) -> tuple[int, int]:
    """How many points LH_SEARCH asks for at the start, and in each iteration."""
    if (line := parameters.one("LH_SEARCH")) is None:
        return 0, 0
    with line.blamed():
        words = [word for word in split_vector(line) if word not in "()"]
        if len(words) != 2:
            raise ValueError("it takes two counts: points at the start, and points in each iteration")
        return read_count(words[0], 0), read_count(words[1], 0)


def design_size(parameters: Parameters, count: int, n: int, budget: int | None) -> int:
    """How many of the `count` points of a Latin hypercube to make: no more than the run can evaluate."""
    most = default_budget(n) if budget is None else max(budget, 1)
    if "CNT_EVAL" in read_output_types(parameters).kinds:
        # Any number of the points may turn out to be free.
        most = max(most, default_budget(n))
    if budget is None and parameters.one("MAX_TIME"):
        most = max(most, _MOST_TIMED_POINTS)
    if min(count, most) * n > _MOST_DESIGN_VALUES:
        line = parameters.all("LH_EVAL", "LH_SEARCH")[-1]
        raise line.error(
            f"a design in {n} variables may have {_MOST_DESIGN_VALUES // n:,} points, not {count:,}"
        )
    return min(count, most)


def read_starts(parameters: Parameters, x0: Array, types: OutputTypes) -> tuple[Array, list[Evaluation]]:
    """The starting points, perhaps with undefined values, and the evaluations of a cache named in X0."""
    n = x0.size
    numbered: dict[int, Array] = {} if np.isnan(x0).all() else {0: x0.copy()}
    listed: list[Array] = []
    known: list[Evaluation] = []
    whole_points = 0
    for line in parameters.all("X0"):
        words = split_vector(line)
        with line.blamed():
            if _names_a_file(line, parameters):
                file = PointFile(parameters.locate(line.value))
                stored = file.stored(n, types) if file.is_cache else [(x, None) for x in file.starts(n)]
                listed += [x for x, outputs in stored if outputs is None]
                known += [Evaluation(x, outputs, "initial") for x, outputs in stored if outputs is not None]
                continue
            number = 0
            if words[0] == "(":
                number, whole_points = whole_points, whole_points + 1
            elif len(words) > 2 and words[0].isdigit() and (len(words) == 3 or words[1] == "("):
                number, words = int(words[0]), words[1:]
            point = numbered.setdefault(number, np.full(n, np.nan))
            for index, word in assignments(words, n):
                point[index] = read_value(word)
    return np.reshape([*(numbered[number] for number in sorted(numbered)), *listed], (-1, n)), known


def _names_a_file(line: Line, parameters: Parameters) -> bool:
    is_vector = re.match(r"[(\[*]|[-+.,\d]+(\s|[(*]|$)", line.value)
    return not is_vector or os.path.isfile(parameters.locate(line.value))


def state_problem(
    parameters: Parameters,
    given: Given,
    starts: Array,
    types: OutputTypes,
    known: Sequence[Evaluation],
    seed: int,
    budget: int | None,
) -> Problem:
    n = given.x0.size
    kinds = _read_input_types(parameters, n)
    lower, upper = _read_bounds(parameters, given, kinds)
    categorical = _read_categorical(parameters, kinds)
    granularity = np.nan_to_num(read_vector(parameters.all("GRANULARITY"), np.zeros(n)))
    if not len(starts):
        starts = _best_known(known, lower, upper)
    fixed = _read_fixed(parameters, starts, lower, upper)
    lower, upper = (np.where(np.isnan(fixed), bound, fixed) for bound in (lower, upper))
    starts = np.where(np.isnan(starts), fixed, starts)
    for number, index in np.argwhere(np.isnan(starts)):
        raise parameters.error(f"X0 gives no value to variable {index} of starting point {number}")
    sampled = parameters.count("LH_EVAL", 0) or 0
    if not len(starts) and not np.isfinite(upper - lower).all():
        raise parameters.error("X0 is missing; without it every variable needs both bounds")
    scale = _first_frame(parameters, upper - lower)
    try:
        problem = make_problem(
            starts if len(starts) else None,
            Bounds(lower, upper),
            integrality=kinds != "R",
            granularity=granularity,
            categorical=categorical,
            unrelaxable=types.unrelaxable,
            scale=scale,
            seed=seed,
            goal=types.goal,
        )
    except ValueError as error:
        raise parameters.error(str(error)) from None
    if count := sampled or read_hypercubes(parameters)[0]:
        size = design_size(parameters, count, n, budget)
        design = sample_box(problem, problem.starts[0], size, np.random.default_rng(seed))
        return replace(problem, starts=np.vstack([problem.starts[: 0 if sampled else len(starts)], design]))
    return problem


def _read_input_types(parameters: Parameters, n: int) -> NDArray[np.str_]:
    kinds = np.full(n, "R")
    for line in parameters.all("BB_INPUT_TYPE"):
        words = split_vector(line)
        with line.blamed():
            for index, word in assignments(["(", *words, ")"] if words[0].isalpha() else words, n):
                if str(word).upper() not in _INPUT_TYPES:
                    raise ValueError(f"the type of variable {index} must be R, I, B or C, not {word!r}")
                kinds[index] = _INPUT_TYPES[str(word).upper()]
    return kinds


def _read_categorical(parameters: Parameters, kinds: NDArray[np.str_]) -> list[int]:
    """Those of NOMAD 4's CAT_GROUP, and of NOMAD 3's input type C."""
    indices = set(np.flatnonzero(kinds == "C").tolist())
    for line in parameters.all("CAT_GROUP"):
        with line.blamed():
            for word in (word for word in split_vector(line) if word not in "()"):
                indices.update(read_indices(word, kinds.size))
    for name in ("CATMADS_OPTIMIZATION", "CATADS_OPTIMIZATION"):
        if name in parameters.replaced and not indices:
            raise parameters.error(f"{name} needs CAT_GROUP, which lists the categorical variables")
    return sorted(indices)


def _read_bounds(parameters: Parameters, given: Given, kinds: NDArray[np.str_]) -> tuple[Array, Array]:
    lower = np.fmax(
        read_vector(parameters.all("LOWER_BOUND"), given.lower), np.where(kinds == "B", 0, -np.inf)
    )
    upper = np.fmin(
        read_vector(parameters.all("UPPER_BOUND"), given.upper), np.where(kinds == "B", 1, np.inf)
    )
    lines = parameters.all("LOWER_BOUND", "UPPER_BOUND")
    for i in np.flatnonzero(lower > upper):
        cause = f"variable {i} has the lower bound {lower[i]:g}, above its upper bound {upper[i]:g}"
        raise lines[-1].error(cause) if lines else ValueError(f"lb and ub: {cause}")
    return lower, upper


def _best_known(known: Sequence[Evaluation], lower: Array, upper: Array) -> Array:
    """No row, or the best of the earlier evaluations inside the bounds."""
    usable = [e for e in known if not e.outputs.failed and ((lower <= e.x) & (e.x <= upper)).all()]
    usable.sort(key=lambda e: (e.outputs.c.max(initial=0), e.outputs.f))
    return np.reshape([e.x for e in usable[:1]], (-1, lower.size))


def _read_fixed(parameters: Parameters, starts: Array, lower: Array, upper: Array) -> Array:
    fixed = np.full(lower.size, np.nan)
    for line in parameters.all("FIXED_VARIABLE"):
        with line.blamed():
            for i, word in assignments(split_vector(line), lower.size):
                if word is None and (not len(starts) or np.isnan(starts[0, i])):
                    raise ValueError(f"variable {i} has no value here, in X0 or in a cache")
                value = starts[0, i] if word is None else read_value(word)
                if value < lower[i] or value > upper[i]:
                    raise ValueError(f"variable {i} is fixed at {value:g}, outside its bounds")
                fixed[i] = fixed[i] if np.isnan(value) else value
    return fixed


def _first_frame(parameters: Parameters, width: Array) -> Array:
    frame = read_sizes(parameters.all("INITIAL_FRAME_SIZE"), width)
    # NOMAD's rule for the frame that goes with a mesh.
    from_mesh = read_sizes(parameters.all("INITIAL_MESH_SIZE"), width) * np.sqrt(width.size)
    return np.where(np.isnan(frame), from_mesh, frame)


def read_last_frame(parameters: Parameters, problem: Problem) -> Array | None:
    """The frame at which MIN_FRAME_SIZE or MIN_MESH_SIZE stops the run, if either is given."""
    width = problem.upper - problem.lower
    mesh = read_sizes(parameters.all("MIN_MESH_SIZE"), width)
    # NOMAD's mesh is the square of the frame, in units of the first frame's power of ten.
    from_mesh = np.sqrt(mesh * 10.0 ** np.floor(np.log10(problem.scale)))
    frame = np.fmax(read_sizes(parameters.all("MIN_FRAME_SIZE"), width), from_mesh)
    # A variable without a limit does not hold the run up.
    return None if np.isnan(frame).all() else np.where(np.isnan(frame), np.inf, frame)
