"""The record of one benchmark run, and the JSON file that stores it."""

import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, get_origin, get_type_hints

import numpy as np

from madssearch.core.arrays import Array
from madssearch_problems import Front

FORMAT = "madssearch-benchmark-run"
# Version 3 adds several objectives. A run of one is still written as 2, which earlier releases open.
VERSION = 3

COLUMNS = ("f", "violation", "own_seconds", "blackbox_seconds")
STATUSES = ("finished", "budget", "target", "crashed", "timeout")
ANSWERS = ("returned", "best seen", "none", "unknown")

_NOT_IN_VERSION_1 = {"answer": "unknown", "answer_f": None, "answer_violation": None, "restarts": 0}


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """One solver on one problem with one seed, as `run` makes it and `load` reads it.

    Parameters
    ----------
    solver : str
        The solver's label.
    setup : dict
        Its options, digests of its code, and the versions of its packages.
    problem : str
        The problem's name.
    problem_digest : str
        It changes with the problem's definition, its start and the seed of its noise.
    n : int
        The number of variables.
    best_known : float or None
        The lowest known f of a feasible point.
    start_f, start_violation : float or None
        At the start; None if it fails. With several objectives `start_f` is None.
    seed : int
        Of the solver, the noise and the start.
    budget : int
        The most evaluations allowed.
    status : str
        The solver "finished" or "crashed", or the harness ended it: "budget", "target" or "timeout".
    message : str
        The cause of a crash or a time-out, and otherwise empty.
    date : str
        When the run ended, in UTC and ISO 8601.
    total_own_seconds : float
        The CPU time of the solver and its child processes, without the problem's.
    peak_megabytes : float
        Their largest resident memory.
    f : ndarray of shape (evaluations,) or (evaluations, objectives)
        Free of noise and rounding, and NaN if the evaluation failed.
    violation : ndarray of shape (evaluations,)
        The largest violation of a constraint, a bound or integrality; NaN if the evaluation failed.
    own_seconds : ndarray of shape (evaluations,)
        The CPU time that the solver and its child processes had used when it asked for the point.
    blackbox_seconds : ndarray of shape (evaluations,)
        The elapsed time of all evaluations up to and including this one.
    answer : str, default "unknown"
        The point that the run ends with: "returned" by the solver, its "best seen", "none" or "unknown".
    answer_f, answer_violation : float, optional
        Scored as `f` and `violation` are. None if that point fails, or there is none.
    restarts : int, optional
        How often the harness started a peer again. None if the run's process died.
    front : madssearch_problems.Front, optional
        The best known front of several objectives.
    """

    solver: str
    setup: dict[str, Any]
    problem: str
    problem_digest: str
    n: int
    best_known: float | None
    start_f: float | None
    start_violation: float | None
    seed: int
    budget: int
    status: str
    message: str
    date: str
    total_own_seconds: float
    peak_megabytes: float
    f: Array
    violation: Array
    own_seconds: Array
    blackbox_seconds: Array
    answer: str = "unknown"
    answer_f: float | None = None
    answer_violation: float | None = None
    restarts: int | None = None
    front: Front | None = None

    @property
    def objectives(self) -> int:
        return 1 if self.f.ndim == 1 else int(self.f.shape[1])

    def __repr__(self) -> str:
        return f"<Run of {self}>"

    def __str__(self) -> str:
        return f"{self.solver} on {self.problem}, seed {self.seed}: {len(self.f)} evaluations, {self.status}"


def summarise(run: Run) -> str:
    """One line, with the cause if the run crashed or timed out."""
    return f"{run} ({run.message.splitlines()[-1]})" if run.message else str(run)


def write_run(run: Run, path: Path) -> None:
    """Write under another name first, so that a file is whole or absent however the process ends."""
    record: dict[str, Any] = {"format": FORMAT, "version": 2}
    record.update((field.name, getattr(run, field.name)) for field in fields(run) if field.name != "front")
    if run.objectives > 1:
        record |= {"version": 3, "objectives": run.objectives, "front": run.front and asdict(run.front)}
    for name in COLUMNS:
        record[name] = np.where(np.isfinite(record[name]), record[name], np.array(None)).tolist()
    lines = (f"{json.dumps(name)}: {json.dumps(value, allow_nan=False)}" for name, value in record.items())
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.partial")
    partial.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    partial.replace(path)


def read_run(path: Path) -> Run | None:
    """The run in a file, or None if the file is JSON of some other kind."""
    try:
        # Given bytes, json detects UTF-8, UTF-16 and byte-order marks.
        record = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is damaged ({error}); delete it, or run the benchmark again") from None
    if not (isinstance(record, dict) and record.get("format") == FORMAT):
        return None
    if record.get("version") == 1:
        record |= _NOT_IN_VERSION_1
    elif record.get("version") not in (2, VERSION):
        raise NewerFormatError(
            f"{path} has format version {record.get('version')!r}, and this madssearch reads 1 to {VERSION}"
        )
    for name, kind in get_type_hints(Run).items():
        if name != "front" and not _is_of(record.get(name, ...), list if name in COLUMNS else kind):
            raise ValueError(f"{path} is damaged: {name!r} is missing or of the wrong type")
    width = (record.get("objectives"),) if record["version"] > 2 else ()
    for name in COLUMNS:
        record[name] = _column(record[name], (len(record["f"]), *width * (name == "f")))
        if record[name] is None:
            raise ValueError(f"{path} is damaged: {name!r} must hold a number or null for each evaluation")
    record["front"] = _front(record.get("front"), path)
    for name, known in (("status", STATUSES), ("answer", ANSWERS)):
        if record[name] not in known:
            raise ValueError(f"{path} is damaged: the {name} {record[name]!r} is not one of {known}")
    return Run(**{field.name: record[field.name] for field in fields(Run)})


def _is_of(value: Any, kind: Any) -> bool:
    """Whether a JSON value has a field's type. A whole number is a float too."""
    kind = dict if get_origin(kind) is dict else kind
    return isinstance(value, kind) or (isinstance(value, int) and isinstance(0.0, kind))


def _column(values: list[Any], shape: tuple[Any, ...]) -> Array | None:
    with suppress(TypeError, ValueError):
        cells = np.array(values, dtype=object) if values else np.empty(shape)
        if cells.shape == shape and all(_is_of(cell, float | None) for cell in cells.flat):
            return cells.astype(float)
    return None


def _front(stored: Any, path: Path) -> Front | None:
    try:
        return None if stored is None else Front(**stored)
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"{path} is damaged: 'front' must hold ideal, nadir and hypervolume") from None


class NewerFormatError(ValueError):
    """A file that a later release wrote, and that must not be replaced as if it were damaged."""


def load(*folders: str | os.PathLike[str]) -> list[Run]:
    """Read the runs that benchmarks have stored.

    Parameters
    ----------
    *folders : str or path-like
        Each is searched with its subfolders. JSON files of other kinds are ignored.

    Returns
    -------
    list of Run
        Of several for one solver, problem and seed, only the latest.
    """
    kept: dict[tuple[str, str, int], Run] = {}
    for folder in map(Path, folders):
        if not folder.is_dir():
            raise ValueError(f"{folder} is not a folder of benchmark results")
        # Hidden files are macOS's "._" companions and editors' backups.
        paths = [path for path in sorted(folder.rglob("*.json")) if not path.name.startswith(".")]
        found = [run for run in map(read_run, paths) if run is not None]
        if not found:
            raise ValueError(f"{folder} holds no benchmark runs; `madssearch bench` makes them")
        for run in found:
            key = run.solver, run.problem, run.seed
            if key not in kept or _supersedes(run, kept[key]):
                kept[key] = run
    return list(kept.values())


def _supersedes(run: Run, other: Run) -> bool:
    if (run.setup, run.problem_digest, run.budget) == (other.setup, other.problem_digest, other.budget):
        # The same run twice: one may have been stopped at a target.
        return (run.f.size, run.date) > (other.f.size, other.date)
    return run.date > other.date
