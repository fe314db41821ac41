"""The best known front of a problem with several objectives, and the hypervolume of a set against it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# In units of the front's extent. It lies beyond the front's ends, so that they count.
REFERENCE_POINT = 1.1


@dataclass(frozen=True)
class Front:
    """The best known front of several objectives, against which `share` scores a set of points.

    Parameters
    ----------
    ideal, nadir : tuple of float
        The least and the greatest value of each objective on the front.
    hypervolume : float
        Of the front, with each objective scaled from 0 at `ideal` to 1 at `nadir`, up to 1.1 in each.
    """

    ideal: tuple[float, ...]
    nadir: tuple[float, ...]
    hypervolume: float

    def __post_init__(self) -> None:
        # Lists and arrays would not compare as equal fronts should.
        self.__dict__.update(ideal=tuple(map(float, self.ideal)), nadir=tuple(map(float, self.nadir)))
        if len(self.ideal) != len(self.nadir) or len(self.ideal) < 2:
            raise ValueError("a front's ideal and nadir need one value for each of two or more objectives")
        extent = np.subtract(self.nadir, self.ideal)
        if not (np.isfinite(extent).all() and (extent > 0).all() and 0 < self.hypervolume < np.inf):
            raise ValueError("a front needs a finite nadir above its ideal, and a positive hypervolume")

    @classmethod
    def of(cls, objectives: ArrayLike) -> "Front":
        """From the objectives of feasible points, a row each. Dominated rows are left out."""
        import moocore

        rows = moocore.filter_dominated(np.array(objectives, dtype=float, ndmin=2))
        ideal, nadir = tuple(rows.min(axis=0).tolist()), tuple(rows.max(axis=0).tolist())
        return cls(ideal, nadir, cls(ideal, nadir, 1.0).share(rows))

    def share(self, objectives: ArrayLike) -> float:
        """The hypervolume of feasible points' objectives, a row each, as a share of this front's.

        The measure is that of Zitzler and Thiele, "Multiobjective evolutionary algorithms: a comparative case
        study and the strength Pareto approach". Rows with a NaN count for nothing.
        """
        import moocore

        rows = np.array(objectives, dtype=float, ndmin=2)
        if not rows.size:
            return 0.0
        if rows.shape[1:] != (len(self.ideal),):
            raise ValueError(f"expected rows of {len(self.ideal)} objectives, not the shape {rows.shape}")
        scaled = (rows - self.ideal) / np.subtract(self.nadir, self.ideal)
        inside = scaled[(scaled < REFERENCE_POINT).all(axis=1)]
        volume = moocore.hypervolume(inside, ref=REFERENCE_POINT) if inside.size else 0.0
        return float(volume / self.hypervolume)
