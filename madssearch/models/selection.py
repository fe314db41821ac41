"""Global models chosen by cross-validation, for KR-PB and RBF-PB.

Section 2.2 of Ji, Kim and Xu, "A new framework for combining global and local methods in black box
optimization".
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from madssearch.core.arrays import Array
from madssearch.models.kriging import Correlation, Kriging
from madssearch.models.rbf_interpolant import RBFInterpolant

# The ends and the middle of the range in Table 2.
_POWERS = (2.0, 1.5, 1.0)
_KERNELS = ("cubic", "thin-plate", "multiquadric", "gaussian")
# A warm start makes a few iterations enough.
_LIKELIHOOD_ITERATIONS = 6


class SelectedKriging:
    """Lengths by maximum likelihood, then the power of the correlation by leave-one-out error."""

    _correlation: Correlation | None = None

    def fit(self, points: Array, outputs: Array, choose: bool) -> None:
        if self._correlation is not None and not choose:
            self._model = Kriging(points, outputs, self._correlation)
            return
        start = self._correlation or Correlation.first(points)
        smooth = start.fitted(points, outputs, iterations=_LIKELIHOOD_ITERATIONS)
        candidates = [replace(smooth, power=power) for power in _POWERS]
        models = {each: Kriging(points, outputs, each) for each in candidates}
        self._correlation = min(models, key=lambda each: _error(models[each].leave_one_out(), outputs))
        self._model = models[self._correlation]

    def predict(self, points: Array) -> Array:
        return self._model.predict(points)

    def uncertainty(self, points: Array) -> Array:
        return self._model.predict_with_std(points)[1][:, 0]


class SelectedRBF:
    """The kernel by leave-one-out error. The uncertainty is equation (8), u times the distance to the data.

    u is the median leave-one-out error per distance, so that it does not depend on the units of f.
    """

    _kernel: str | None = None

    def fit(self, points: Array, outputs: Array, choose: bool) -> None:
        if self._kernel is not None and not choose:
            self._model = RBFInterpolant(points, outputs, self._kernel)
            return
        models = {kernel: RBFInterpolant(points, outputs, kernel) for kernel in _KERNELS}
        self._kernel = min(models, key=lambda kernel: _error(models[kernel].leave_one_out(), outputs))
        self._model = models[self._kernel]
        gaps = cdist(points, points, "chebyshev")
        gaps = np.where(gaps > 0, gaps, np.inf).min(axis=1)
        self._slope = np.median(np.abs(self._model.leave_one_out() - outputs)[:, 0] / gaps)

    def predict(self, points: Array) -> Array:
        return self._model.predict(points)

    def uncertainty(self, points: Array) -> Array:
        uncertainty: Array = self._slope * cdist(points, self._model.points, "chebyshev").min(axis=1)
        return uncertainty


SelectedModel = SelectedKriging | SelectedRBF
"""`fit` chooses the form afresh if `choose`, and else keeps it. `uncertainty` is the first column's."""


def _error(predicted: Array, outputs: Array) -> float:
    spread = np.ptp(outputs, axis=0)
    return float((np.abs(predicted - outputs) / np.where(spread > 0, spread, 1.0)).mean())
