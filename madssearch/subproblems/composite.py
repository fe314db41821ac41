"""The subproblem on a model whose f and c are known formulas of its predictions.

SLSQP gets the maxima in epigraph form, and starts with the curvature of Gauss and Newton.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from madssearch.core.arrays import Array, Indices, Mask
from madssearch.subproblems.epigraph import with_heights
from madssearch.subproblems.sqp import (
    Domain,
    ModelStep,
    SmoothModel,
    Subproblem,
    Vectorial,
    nearest_inside,
    remembering,
    slsqp,
)
from madssearch.subproblems.terms import Applied, Jet, Leaf, Patched, Term, applied, constant, taken

# Of a maximum with more entries than this, each round adds so many pieces for each variable.
_ALL_PIECES, _ADDED_PIECES = 150, 2
# An array's kinks get heights within so many radii, and at most so many for each variable. At a solution
# no more than n are active, and SLSQP's work grows with the cube of their number.
_KINK_REACH, _HEIGHTS = 3.0, 3
# Rounds end when the kinks that were left out have cost less than this share of the gain.
_ROUNDS, _SETTLED = 5, 1e-3
# Over a whole radius a sum of squares shows the sides of its valley, and not the slope along the floor.
_CLOSE_PROBE = 1e-3
# The least curvature that SLSQP starts with, in slopes of f.
_LEAST_DAMPING = 1e-6


class CompositeModel(SmoothModel, Protocol):
    terms: list[Term]
    """Of the `coordinates`."""
    order: Indices
    """For f and each constraint, its place among the entries of the terms."""
    computed: Mask
    """Those that are formulas, and not coordinates themselves."""

    def coordinates(self, points: Array) -> Array: ...
    def slopes(self, point: Array) -> Array: ...
    def curvature(self, point: Array) -> Array: ...


class Epigraph:
    """The model near a point, with a variable, its height, in place of each maximum that is wanted low.

    Heights follow the point's own variables, and count from their values there, in slopes. By how much each
    piece exceeds its height follows f and c, as a further constraint.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, model: CompositeModel, point: Array, radius: float, known: dict[Term, Indices]
    ) -> None:
        """`known` has the pieces of long arrays that have mattered at other points, and gains this one's."""
        self._model, self._n, self._radius, self._known = model, point.size, radius, known
        coordinates = model.coordinates(point)
        self._jet, self._first = Jet(coordinates, lambda: model.slopes(point)), coordinates.size
        self._units: Array = np.empty(0)
        self._excesses: list[Term] = []
        self._lifted: dict[tuple[Term, int], Term] = {}
        self.lacks_pieces = self.lacks_heights = False
        self._terms = [self._lift(term, 1) for term in model.terms] + self._excesses
        self.heights, self.pieces = self._units.size, sum(excess.size for excess in self._excesses)
        self._order = np.append(model.order, model.order.size + np.arange(self.pieces))
        jet_at = remembering(self._jet_at)
        self.predict = remembering(lambda z: jet_at(z).joined_values(self._terms)[self._order])
        self.gradients = remembering(lambda z: jet_at(z).joined_gradients(self._terms)[self._order])

    def _jet_at(self, z: Array) -> Jet:
        point = z[: self._n].copy()

        def slopes() -> Array:
            slopes = np.zeros((z.size, self._first + self.heights))
            slopes[: self._n, : self._first] = self._model.slopes(point)
            slopes[self._n :, self._first :] = np.diag(self._units)
            return slopes

        return Jet(np.append(self._model.coordinates(point), self._units * z[self._n :]), slopes)

    def _lift(self, term: Term, sign: int) -> Term:
        """The `sign` is 1 if the term is wanted low, -1 if high, and 0 if its entries differ in that."""
        if not (isinstance(term, Applied) and sign and term.has_kinks):
            return term
        if (term, sign) not in self._lifted:
            if term.word != "max" or sign < 0:
                signs = (1, 1) if term.word == "max" else map(_sign, self._jet.partials(term))
                parts = (self._lift(part, sign * own) for part, own in zip(term.parts, signs, strict=False))
                lifted: Term = Applied(term.word, tuple(parts))
            elif term.reduces or (term.size == 1 and len(_branches(term)) > 2):
                lifted = self._of_all_entries(term)
            else:
                lifted = self._entry_by_entry(term)
            self._lifted[term, sign] = lifted
        return self._lifted[term, sign]

    def _of_all_entries(self, term: Applied) -> Term:
        top, pieces = self._jet.value(term), []
        for branch in _branches(term.parts[0] if term.reduces else term):
            entries = np.arange(branch.size)
            if branch.size > _ALL_PIECES:
                self.lacks_pieces = True
                added = _peaks(self._jet.value(branch), _ADDED_PIECES * (self._n + 1))
                entries = self._known[branch] = np.union1d(self._known.get(branch, added), added)
            pieces.append(taken(branch, entries))
        values = np.concatenate([self._jet.value(piece) for piece in pieces])
        slopes = np.concatenate([self._steepness(piece) for piece in pieces])
        near = (values + self._radius * slopes >= top) & (slopes > 0)
        return self._height(top, np.median(slopes[near])[None] if near.any() else np.ones(1), pieces)

    def _entry_by_entry(self, term: Applied) -> Term:
        gap = Applied("-", term.parts)
        slopes = self._steepness(gap)
        distances = np.abs(self._jet.value(gap)) / slopes
        near = np.flatnonzero(distances < _KINK_REACH * self._radius)
        entries = np.sort(near[np.argsort(distances[near], kind="stable")[: _HEIGHTS * (self._n + 1)]])
        if not entries.size:
            return Applied("max", tuple(self._lift(part, 1) for part in term.parts))
        self.lacks_heights |= entries.size < near.size
        pieces = [taken(branch, entries) for branch in _branches(term)]
        height = self._height(self._jet.value(term)[entries], slopes[entries] / 2, pieces)
        return height if entries.size == term.size else Patched(term, entries, height)

    def _steepness(self, term: Term) -> Array:
        return np.asarray(np.linalg.norm(self._jet.gradients(term), axis=1))

    def _height(self, values: Array, slopes: Array, pieces: list[Term]) -> Term:
        units = np.maximum(slopes, 1e-9 * np.abs(values))
        height = Leaf(values, self._first + self._units.size + np.arange(values.size))
        self._units = np.append(self._units, units)
        for piece in pieces:
            excess = applied("/", applied("-", self._lift(piece, 1), height), constant(units))
            self._excesses.append(excess)
        return height


def _sign(slopes: Array) -> int:
    return 1 if (slopes >= 0).all() else -1 if (slopes <= 0).all() else 0


def _branches(term: Term) -> list[Term]:
    """The terms of which this one is the maximum, entry by entry."""
    if isinstance(term, Applied) and term.word == "max" and not term.reduces:
        return [branch for part in term.parts for branch in _branches(part)]
    return [term]


def _peaks(values: Array, count: int) -> Indices:
    """The highest local maxima, as in Remez's exchange: along a curve, the highest entries are one peak."""
    padded = np.pad(values, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    highest = np.argpartition(-values, min(count // 2, values.size - 1))[: count // 2]
    return np.union1d(peaks[np.argsort(-values[peaks], kind="stable")[:count]], highest)


class CompositeSubproblem(Subproblem):
    def __init__(self, model: CompositeModel, n: int) -> None:
        super().__init__(model, n, _CLOSE_PROBE)
        if self.origin.size > 1:
            wide = Subproblem(model, n)
            # A formula may end within the region, or grow beyond all measure.
            keeps = ~model.computed | (wide.slopes * _CLOSE_PROBE < self.slopes)
            keeps[0] = not model.computed[0]
            self.slopes[keeps], self.changes[:, keeps] = wide.slopes[keeps], wide.changes[:, keeps]
        self._model, self._n, self._known = model, n, dict[Term, Indices]()
        self._epigraph: Epigraph
        self._plain_values, self._plain_gradients = self._values, self._gradients
        self._values, self._gradients, self._minimise = self._outputs, self._output_gradients, self._in_rounds

    def back_off(self, step: ModelStep, margins: Array) -> Array | None:
        """To back off from a maximum is to back off from each of its pieces."""
        epigraph = Epigraph(self._model, step.point, step.domain.radius, self._known)
        heights, pieces = (0, epigraph.heights), (0, epigraph.pieces)
        point = nearest_inside(
            epigraph.predict,
            epigraph.gradients,
            np.pad(self.slopes, pieces, constant_values=1.0),
            np.pad(step.point, heights),
            replace(with_heights(step.domain, epigraph.heights), grid=np.pad(step.domain.grid, heights)),
            np.pad(margins, pieces),
        )
        return None if point is None else point[: self._n]

    def _outputs(self, z: Array) -> Array:
        """At a point, which may be followed by heights."""
        return self._plain_values(z) if z.size == self._n else self._epigraph.predict(z)[: self.origin.size]

    def _output_gradients(self, z: Array) -> Array:
        if z.size == self._n:
            return self._plain_gradients(z)
        return self._epigraph.gradients(z)[: self.origin.size]

    def _in_rounds(
        self,
        cost: Callable[[Array], float],
        gradient: Vectorial,
        start: Array,
        domain: Domain,
        iterations: int,
        constraints: tuple[Vectorial, Vectorial] | None = None,
    ) -> tuple[Array, Array]:
        """Each round has the kinks that matter where the last one ended."""

        def measures(z: Array) -> Array:
            return np.array([cost(z), np.maximum(constraints[0](z), 0).sum() if constraints else 0.0])

        points, measured = [start], [measures(start)]
        for _ in range(_ROUNDS):
            epigraph = self._epigraph = Epigraph(self._model, points[-1], domain.radius, self._known)
            end, multipliers = self._round(cost, gradient, points[-1], domain, iterations, constraints)
            points.append(end[: self._n])
            measured.append(measures(points[-1]))
            exact_penalty = np.array([1, 1 + 2 * np.nan_to_num(multipliers).max(initial=0)])
            merits = np.array(measured) @ exact_penalty
            tolerance = _SETTLED * (merits[0] - merits.min()) + 1e-9
            missed = epigraph.lacks_pieces and merits[-1] - measures(end) @ exact_penalty > tolerance
            if not (missed or (epigraph.lacks_heights and merits[-2] - merits[-1] > tolerance)):
                break
        return points[merits.argmin()], multipliers

    def _round(
        self,
        cost: Callable[[Array], float],
        gradient: Vectorial,
        start: Array,
        domain: Domain,
        iterations: int,
        constraints: tuple[Vectorial, Vectorial] | None,
    ) -> tuple[Array, Array]:
        epigraph, n, count = self._epigraph, self._n, self.origin.size

        def excess(z: Array) -> Array:
            above = epigraph.predict(z)[count:] if z.size > n else np.empty(0)
            return np.concatenate([constraints[0](z), above]) if constraints else above

        def excess_gradients(z: Array) -> Array:
            above = epigraph.gradients(z)[count:] if z.size > n else np.empty((0, n))
            return np.vstack([constraints[1](z), above]) if constraints else above

        basis = np.eye(n + epigraph.heights)
        # With constraints, the cost is a multiple of f. Without, it is their violation.
        if constraints and (curvature := self._model.curvature(start)).any():
            slope = np.linalg.norm(self._gradients(start)[0])
            multiple = np.linalg.norm(gradient(start)) / slope if slope else 1 / self.slopes[0]
            basis[:n, :n] = _levenberg_marquardt(gradient(start), multiple * curvature, domain)
        start, lifted = np.pad(start, (0, epigraph.heights)), with_heights(domain, epigraph.heights)
        end, multipliers = slsqp(cost, gradient, start, lifted, iterations, (excess, excess_gradients), basis)
        in_ball = lifted.grid == 0
        end[in_ball] /= max(float(np.linalg.norm(end[in_ball])) / domain.radius, 1.0)
        return end, multipliers


def _levenberg_marquardt(gradient: Array, curvature: Array, domain: Domain) -> Array:
    """The basis in which steepest descent is their step: Newton's, damped until it stays in the ball."""
    basis, free = np.eye(gradient.size), domain.grid == 0
    block = np.ix_(free, free)
    if not (np.isfinite(curvature).all() and curvature[block].any()):
        return basis
    bends, axes = np.linalg.eigh(curvature[block])
    bends, slopes = np.maximum(bends, 0), gradient[free] @ axes
    enough = max(float(np.linalg.norm(slopes)) / domain.radius, _LEAST_DAMPING)
    dampings = np.geomspace(_LEAST_DAMPING, enough, 100)
    too_long = np.linalg.norm(slopes / (bends + dampings[:-1, None]), axis=1) > domain.radius
    basis[block] = (axes / np.sqrt(bends + dampings[too_long.sum()] + 1e-14 * bends[-1])) @ axes.T
    return basis
