"""The lines of a STATS_FILE."""

import re
import time
from collections.abc import Sequence

from madssearch.core.text import read_number, write_number
from madssearch.engine.run import Run
from madssearch.evaluation.programs.output_types import OutputTypes
from madssearch.frontends.nomad.ledger import Ledger
from madssearch.frontends.nomad.steps import violation
from madssearch.records.exchange import Evaluation
from madssearch.strategies.pareto.loop import Pareto

_SYNONYMS = {"DELTA_F": "FRAME_SIZE", "POLL_SIZE": "FRAME_SIZE", "DELTA_M": "MESH_SIZE"}
_KNOWN = """
    BBE BBO BLK_EVA BLK_SIZE CACHE_SIZE CONS_H EVAL FEAS_BBE FRAME_SIZE GEN_STEP INF_BBE ITER_NUM MESH_SIZE
    OBJ SOL SUCCESS_TYPE SURROGATE_EVAL TIME"""
# NOMAD's inner counts. Each is written as "-", so that the columns keep their places.
_INNER = """
    CACHE_HITS DIRECTION FRAME_CENTER H_MAX LAP MESH_INDEX MODEL_EVAL PHASE_ONE_SUCC REL_SUCC THREAD_ALGO
    THREAD_NUM TOTAL_MODEL_EVAL"""
_KEYWORDS = "|".join([*_KNOWN.split(), *_INNER.split(), *_SYNONYMS])
_FIELD = re.compile(
    rf"(?:%([-+]?\d{{0,3}}(?:\.\d{{1,3}})?)([fFeEgGid])??|(?<![A-Za-z_]))((?i:{_KEYWORDS}))(?![A-Za-z_])"
)

_Value = float | str


def split_stats(words: Sequence[str]) -> tuple[str, Sequence[str]]:
    """The file's name and the format. NOMAD lets one pair of quotes hold both."""
    name, *rest = words[0].split() or [""]
    if len(words) == 1 and rest and rest[0].isupper() and _FIELD.fullmatch(rest[0]):
        return name, rest
    return words[0], words[1:]


class Stats:
    """Fills in the keywords of a format such as `BBE ( %.3fSOL ) OBJ`. Other words are copied."""

    def __init__(self, words: Sequence[str], types: OutputTypes, ledger: Ledger) -> None:
        self._format = " ".join(words) or "BBE OBJ"
        self._types, self._ledger = types, ledger
        self._started = time.monotonic()

    def line(self, run: Run, evaluation: Evaluation, improved: bool) -> str:
        outputs, maxcv = evaluation.outputs, run.view.history.maxcv
        values: dict[str, Sequence[_Value]] = {
            "BBE": [run.nfev],
            "BBO": self._types.printed(outputs).split(),
            "BLK_EVA": [self._ledger.blocks],
            "BLK_SIZE": [self._ledger.last_block],
            "CACHE_SIZE": [len(run.view.history)],
            "CONS_H": [violation(outputs, self._types.unrelaxable)],
            "EVAL": [self._ledger.runs],
            "FEAS_BBE": [float((maxcv == 0).sum())],
            "FRAME_SIZE": run.strategy.state.frame_size.tolist(),
            "GEN_STEP": ["-".join(evaluation.source.split())],
            "INF_BBE": [float((maxcv > 0).sum())],
            "ITER_NUM": [run.view.nit],
            "MESH_SIZE": run.strategy.state.mesh_size.tolist(),
            "OBJ": ["inf" if outputs.failed else outputs.f],
            "SOL": evaluation.x.tolist(),
            "SUCCESS_TYPE": ["success" if improved else "unsuccessful"],
            "SURROGATE_EVAL": [self._ledger.surrogate_runs],
            "TIME": [int(time.monotonic() - self._started)],
        }

        if isinstance(run.strategy, Pareto):
            # Each part of a front has a mesh of its own.
            del values["FRAME_SIZE"], values["MESH_SIZE"]

        def fill(field: re.Match[str]) -> str:
            name = field[3].upper()
            return " ".join(
                _write(value, field[1], field[2]) for value in values.get(_SYNONYMS.get(name, name), "-")
            )

        return _FIELD.sub(fill, self._format) + "\n"


def _write(value: _Value, width: str | None, letter: str | None) -> str:
    if width is None:
        return value if isinstance(value, str) else write_number(value)
    try:
        number = read_number(value) if isinstance(value, str) else value
    except ValueError:
        return str(value)
    if letter in ("i", "d") or (letter is None and "." not in width and float(number).is_integer()):
        return f"%{width.partition('.')[0]}.0f" % number
    return f"%{width}{letter or 'f'}" % number
