"""NOMAD's BB_OUTPUT_TYPE: what each number that a blackbox prints means."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from madssearch.core.errors import unknown_name
from madssearch.core.outputs import Outputs
from madssearch.evaluation.text import read_number, write_numbers

_MEANINGS = {
    **{name: name for name in ("OBJ", "PB", "EB", "EQPB", "CNT_EVAL", "NOTHING")},
    **dict.fromkeys(("CSTR", "F", "PEB"), "PB"),
    **dict.fromkeys(("EXTRA_O", "-", "BBO_UNDEFINED", "STAT_AVG", "STAT_SUM"), "NOTHING"),
}
# The default `equality_tol` of `minimize`.
_EQUALITY_TOLERANCE = 1e-6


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
            raise ValueError(
                f"several objectives are not supported, and OBJ stands {kinds.count('OBJ')} times"
            )
        if "OBJ" not in kinds or kinds.count("CNT_EVAL") > 1:
            raise ValueError("the outputs need one OBJ, and take at most one CNT_EVAL")
        return cls(kinds)

    @property
    def constraints(self) -> list[str]:
        """The kind of each entry of c. An equality makes two entries."""
        return [kind for kind in self.kinds for _ in range({"PB": 1, "EB": 1, "EQPB": 2}.get(kind, 0))]

    @property
    def unrelaxable(self) -> tuple[int, ...]:
        return tuple(index for index, kind in enumerate(self.constraints) if kind == "EB")

    def read(self, text: str) -> Outputs:
        """The outputs, with the text as their note. Raises ValueError if it does not fit these types."""
        words = text.split()
        pairs = zip(self.kinds, words, strict=False)
        values = [(kind, read_number(word)) for kind, word in pairs if kind != "NOTHING"]
        if len(words) != len(self.kinds):
            raise ValueError(f"there are {len(words)} outputs, not {len(self.kinds)}")
        c = []
        for kind, value in values:
            if kind == "EQPB":
                c += [value - _EQUALITY_TOLERANCE, -value - _EQUALITY_TOLERANCE]
            elif kind in ("PB", "EB"):
                c.append(value)
        return Outputs(dict(values)["OBJ"], np.array(c), counted=self.counts(text), note=" ".join(words))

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
        c, values = iter(outputs.c), []
        for kind in self.kinds:
            if kind == "EQPB":
                values.append((next(c) - next(c)) / 2)
            elif kind in ("PB", "EB"):
                values.append(next(c))
            else:
                values.append({"OBJ": outputs.f, "CNT_EVAL": outputs.counted}.get(kind, 0))
        return write_numbers(values)
