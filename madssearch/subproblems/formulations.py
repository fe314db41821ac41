"""SP1 to SP8: Appendix B of Audet, Le Digabel and Saltet (2021), after Talgorn et al. (2015)."""

from dataclasses import dataclass

import numpy as np

from madssearch.core.arrays import Array
from madssearch.core.prediction import Prediction
from madssearch.subproblems.criteria import SMALLEST_SIGMA, Criteria, log_sigma

FORMULATIONS = ("SP1", "SP2", "SP3", "SP4", "SP5", "SP6", "SP7", "SP8")
# SP2's p_c, which the paper leaves open. This is NOMAD's value.
LEAST_FEASIBILITY = 0.5


@dataclass(frozen=True)
class Formulation:
    """One of the eight subproblems, with its λ."""

    name: str
    lam: float
    criteria: Criteria

    def __call__(self, estimate: Prediction, f_min: float) -> Array:
        """Rows of the objective to minimise, then the constraints to keep at or below 0.

        SP3 to SP8 maximise a positive merit. Its logarithm has the same maximiser, and a slope
        where the merit underflows.
        """
        if self.name in ("SP1", "SP2"):
            objective = estimate.f - self.lam * estimate.sigma_f if self.lam else estimate.f
        else:
            objective = -self._log_merit(estimate, f_min - estimate.f)
        return np.column_stack([objective, self._constraints(estimate)])

    def _constraints(self, estimate: Prediction) -> Array:
        if self.name in ("SP1", "SP3"):
            return estimate.c - self.lam * estimate.sigma_c if self.lam else estimate.c
        if self.name == "SP2":
            shortfall = np.log(LEAST_FEASIBILITY) - self.criteria.log_p(estimate.c, estimate.sigma_c)
            # The sign is kept, and the huge values that a tiny σ gives are tamed.
            tamed: Array = np.arcsinh(shortfall)[:, None]
            return tamed
        return estimate.c[:, :0]

    def _log_merit(self, estimate: Prediction, gain: Array) -> Array:
        sigma = log_sigma(estimate.sigma_f)
        if self.name == "SP3":
            return self._plus_lam_times(self.criteria.log_ei(gain, estimate.sigma_f), sigma)
        p = self.criteria.log_p(estimate.c, estimate.sigma_c)
        if self.name == "SP8":
            return self.criteria.log_pi(gain, estimate.sigma_f) + p
        ei = self.criteria.log_ei(gain, estimate.sigma_f)
        if self.name == "SP4":
            return ei + p
        if self.name == "SP5":
            return self._plus_lam_times(ei + p, sigma)
        mu = np.log(4) + p + np.log(np.maximum(-np.expm1(p), SMALLEST_SIGMA))
        if self.name == "SP6":
            return self._plus_lam_times(ei + p, sigma + mu)
        return self._plus_lam_times(ei + p, np.logaddexp(ei + mu, p + sigma))

    def _plus_lam_times(self, log_first: Array, log_second: Array) -> Array:
        return np.logaddexp(log_first, np.log(self.lam) + log_second) if self.lam else log_first
