"""Measurements as plain data, and the residuals of a simulation's outputs against them."""

import itertools
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from madssearch.core.arrays import Array
from madssearch.problem.outputs import Values

RESIDUALS = "fit.residuals"
"""Those of all series, each divided by its sigma. The goal puts them among the outputs."""
# A curve that is printed with six digits may end this share short of the last measurement.
_PRINTED = 1e-5
# A curve goes back on itself if putting its points in order makes it rise and fall this many times as far.
_ZIGZAG = 3.0
# A unit stands after a space or in square brackets, so that v(out) and x[2] stay whole.
_UNIT = re.compile(r"(?<=\S)(\s+\([^()]*\)|\s*\[(?!\d+\])[^\[\]]*\]|\s+/\s+\S+)$")

Curves = Callable[[str], Array]
"""The output that a column's title names."""


class OutOfReach(ValueError):
    """This evaluation's curve has no value for some measurement. Another's may."""


@dataclass(frozen=True)
class Series:
    """One measured column, without its empty cells. With no `measured`, the output is the residuals."""

    output: str
    loss: str = "linear"
    f_scale: float = 1.0
    table: str = ""
    """What the user calls the data."""
    along: str = ""
    rows: int = 0
    """Of the table, with the empty ones."""
    at: tuple[float, ...] = ()
    """For each measurement, its value of `along`, or else its row from 0."""
    measured: tuple[float, ...] = ()
    sigma: tuple[float, ...] = ()
    """One for each measurement, or none if they are not known."""

    @cached_property
    def arrays(self) -> Array:
        """`at`, `measured` and `sigma`, which is 1 if it is not known."""
        return np.array([self.at, self.measured, self.sigma or np.ones(len(self.at))])

    def residuals(self, curves: Curves) -> Array:
        at, measured, sigma = self.arrays
        if self.along:
            return np.asarray((self._interpolated(*self.curve(curves)) - measured) / sigma)
        values = curves(self.output)
        # One number may have been measured several times.
        if values.size != 1 and not at[-1] < values.size <= self.rows:
            raise ValueError(
                f"{self.output} has {values.size} entries, but {self.table} has {self.rows} rows. "
                "To interpolate a curve, name its abscissa in `along`"
            )
        return np.asarray(((values if values.size == 1 else values[at.astype(int)]) - measured) / sigma)

    def curve(self, curves: Curves) -> tuple[Array, Array]:
        """The simulated abscissae in order, and the values there."""
        values = curves(self.output)
        across = curves(self.along) if self.along else np.arange(float(values.size))
        if across.size != values.size:
            raise ValueError(f"{self.output} has {values.size} entries, but {self.along} has {across.size}")
        kept = np.flatnonzero(np.isfinite(across))
        order = kept[np.argsort(across[kept], kind="stable")]
        if np.abs(np.diff(values[order])).sum() > _ZIGZAG * np.abs(np.diff(values[kept])).sum():
            raise OutOfReach(
                f"{self.along} goes back on itself, so {self.output} has several values at one place"
            )
        return across[order], values[order]

    def _interpolated(self, across: Array, values: Array) -> Array:
        if not across.size:
            raise OutOfReach(f"{self.along} holds no number")
        at, (first, last) = self.arrays[0], across[[0, -1]]
        room = _PRINTED * np.minimum(np.abs([first, last]), last - first) + 1e-12 * max(-first, last)
        if (outside := at[(at < first - room[0]) | (at > last + room[1])]).size:
            furthest = outside[np.abs(outside - first).argmax()]
            raise OutOfReach(
                f"{self.table} has {self.output} at {self.along} = {furthest:g}, "
                f"outside the simulated range from {first:g} to {last:g}"
            )
        return np.asarray(np.interp(at, across, values))


def residuals_name(series: Sequence[Series]) -> str:
    return RESIDUALS if series[0].measured else series[0].output


def parts(series: Sequence[Series]) -> list[slice]:
    """Where each series lies among the residuals."""
    ends = np.cumsum([0, *(len(each.measured) for each in series)]).tolist()
    return [slice(first, last or None) for first, last in itertools.pairwise(ends)]


def without_residuals(values: Values) -> Values:
    """What the simulation itself said. The residuals follow from it, and change with the data."""
    return {name: value for name, value in values.items() if name != RESIDUALS}


def without_unit(title: str) -> str:
    return _UNIT.sub("", title)


def find_title(title: str, names: Collection[str]) -> str | None:
    """The one of the names that is the title, or that differs from it only in letter case or by a unit."""
    if title in names:
        return title
    whole, bare = title.lower(), without_unit(title).lower()
    found = [name for name in names if name.lower() in (whole, bare) or without_unit(name).lower() == whole]
    return found[0] if len(found) == 1 else None
