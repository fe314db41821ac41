"""NOMAD's BB_OUTPUT_TYPE: what each number that a blackbox prints means."""

import contextlib
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from madssearch.core.errors import unknown_name
from madssearch.core.text import read_number, write_numbers
from madssearch.problem.goal import Goal, Limit, Objective, read_printed
from madssearch.problem.outputs import Outputs
from madssearch.records.front import check_objective_count

_MEANINGS = {
    **{name: name for name in ("OBJ", "PB", "EB", "EQPB", "CNT_EVAL", "NOTHING")},
    **dict.fromkeys(("CSTR", "F", "PEB"), "PB"),
    **dict.fromkeys(("EXTRA_O", "-", "BBO_UNDEFINED", "STAT_AVG", "STAT_SUM"), "NOTHING"),
}
# The default `equality_tol` of `minimize`.
_EQUALITY_TOLERANCE = 1e-6
# No-break and thin spaces group the digits of one number, yet Python splits at them.
_GROUPED_DIGITS = re.compile(r"\d[\xa0\u2009\u202f]\d{3}(?!\d)")


@dataclass(frozen=True)
class OutputTypes:
    kinds: tuple[str, ...]

    @classmethod
    def parse(cls, names: str | Iterable[str]) -> "OutputTypes":
        words = [str(name).upper() for name in (names.split() if isinstance(names, str) else names)]
        for word in words:
            if word.endswith("-R") or word == "RPB":
                raise ValueError(f"the output type {word} belongs to DiscoMADS, which is not supported")
            if word not in _MEANINGS:
                raise ValueError(unknown_name("output type", word, _MEANINGS))
        kinds = tuple(_MEANINGS[word] for word in words)
        if kinds.count("OBJ") > 1:
            check_objective_count(kinds.count("OBJ"))
        if "OBJ" not in kinds or kinds.count("CNT_EVAL") > 1:
            raise ValueError("the outputs need an OBJ, and take at most one CNT_EVAL")
        return cls(kinds)

    @property
    def constraints(self) -> list[str]:
        """The kind of each entry of c. An equality makes two entries."""
        return [kind for kind in self.kinds for _ in range({"PB": 1, "EB": 1, "EQPB": 2}.get(kind, 0))]

    @property
    def unrelaxable(self) -> tuple[int, ...]:
        return tuple(index for index, kind in enumerate(self.constraints) if kind == "EB")

    @cached_property
    def goal(self) -> Goal:
        """The objective is f, or f1, f2, ...; the constraints are c1, c2, ...; others are named by place."""
        names, objectives, limits = [], list[Objective](), list[Limit]()
        for place, kind in enumerate(self.kinds, start=1):
            name = f"c{len(limits) + 1}"
            if kind == "EQPB":
                # The sign puts the excess over 0 first in c.
                limits.append(Limit((name,), (0.0,), (0.0,), (-1.0,), _EQUALITY_TOLERANCE))
            elif kind in ("PB", "EB"):
                limits.append(Limit((name,)))
            elif kind == "OBJ":
                name = f"f{len(objectives) + 1}" if self.kinds.count("OBJ") > 1 else "f"
                objectives.append(Objective(name))
            else:
                name = "count" if kind == "CNT_EVAL" else f"output{place}"
            names.append(name)
        return Goal(tuple(objectives), tuple(limits), tuple(names))

    def read(self, text: str) -> Outputs:
        """The outputs, with the text as their note. Raises ValueError if it does not fit these types."""
        if _GROUPED_DIGITS.search(text):
            raise ValueError("a number has a space between its thousands")
        words = text.split()
        outputs = self.goal.evaluate(read_printed(words, self.goal))
        if "CNT_EVAL" in self.kinds:
            read_number(words[self.kinds.index("CNT_EVAL")])
        return replace(outputs, counted=self.counts(text), note=" ".join(words))

    def counts(self, text: str) -> bool:
        """False if CNT_EVAL is 0, which NOMAD obeys after a failure too."""
        try:
            return read_number(text.split()[self.kinds.index("CNT_EVAL")]) != 0
        except (IndexError, ValueError):
            return True

    def printed(self, outputs: Outputs) -> str:
        """The text that these outputs were read from, or else one that reads as they do."""
        with contextlib.suppress(ValueError):
            return self.read(outputs.note).note
        if outputs.failed:
            return " ".join("inf" for _ in self.kinds)
        # The outputs of a Python function, from its journal.
        f, c, values = iter(outputs.objectives), iter(outputs.c), []
        for kind in self.kinds:
            if kind == "EQPB":
                values.append((next(c) - next(c)) / 2)
            elif kind in ("PB", "EB"):
                values.append(next(c))
            elif kind == "OBJ":
                values.append(next(f))
            else:
                values.append(outputs.counted if kind == "CNT_EVAL" else 0)
        return write_numbers(values)
