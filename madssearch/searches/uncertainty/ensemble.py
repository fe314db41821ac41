"""The search of Audet, Le Digabel and Saltet (2021), on an ensemble of models that has an uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from madssearch.engine.protocol import SearchState
from madssearch.models.ensemble.aggregate import Ensemble, EnsembleOptions, NoModelError
from madssearch.models.ensemble.member import Member
from madssearch.models.ensemble.members import DEFAULT_MEMBERS, FAMILIES
from madssearch.models.ensemble.regressor import Regressor, support_vector_regression
from madssearch.models.ensemble.uncertainty import UNCERTAINTIES
from madssearch.models.ensemble.weights import WEIGHTINGS
from madssearch.problem.problem import Problem
from madssearch.searches.checks import check_choice
from madssearch.searches.uncertainty.search import UncertaintySearch
from madssearch.searches.uncertainty.surrogate import Fitter, TrainingSet
from madssearch.subproblems.criteria import Sigmoid

# The slopes of the sigmoids in P and PI, from section 3.3 of the paper.
_P_SLOPE = {"smooth": 3.0, "nonsmooth": 1.0}
_PI_SLOPE = {"smooth": 0.1, "nonsmooth": 0.5}


@dataclass(frozen=True)
class EnsembleSearch(UncertaintySearch):
    """Many cheap models, weighted by how well they rank points. Where they disagree is the uncertainty.

    formulation: the subproblem, "SP1" to "SP8".
    lam: its weight λ on exploration. SP4 and SP8 have none.
    uncertainty: "smooth" or "nonsmooth", for the objective and, by default, for the constraints.
    constraint_uncertainty: the same choice for the constraints alone.
    weighting: "select" (the best few models), "total", "best" or "power".
    members: any of "default" (the 18 models), its parts "polynomial", "smoothing", "rbf" and
        "neighbour", "svr", and scikit-learn regressors.
    as_published: run Algorithm 3 of the paper, with no addition.
    """

    name: ClassVar[str] = "ensemble"

    uncertainty: str = "smooth"
    constraint_uncertainty: str | None = None
    weighting: str = "select"
    members: Sequence[Any] = ("default",)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("uncertainty", self.uncertainty, UNCERTAINTIES)
        if self.constraint_uncertainty is not None:
            check_choice("constraint_uncertainty", self.constraint_uncertainty, UNCERTAINTIES)
        check_choice("weighting", self.weighting, WEIGHTINGS)
        members = tuple(self.members) if isinstance(self.members, list | tuple) else (self.members,)
        object.__setattr__(self, "members", members)
        if not members:
            raise ValueError("members is empty; give 'default', other names or scikit-learn regressors")
        for member in members:
            _check_member(member)

    def check(self, problem: Problem) -> None:
        for member in self._options().members:
            if isinstance(member, Regressor):
                member.check(problem.free.size)

    def _fitter(self, state: SearchState) -> Fitter:
        options = self._options()

        def fit(sample: TrainingSet) -> Ensemble | None:
            try:
                return Ensemble(sample.x, sample.y, options, sample.relevance)
            except NoModelError:
                return None

        return fit

    def _criteria(self) -> Sigmoid:
        return Sigmoid(_P_SLOPE[self.constraint_uncertainty or self.uncertainty], _PI_SLOPE[self.uncertainty])

    def _options(self) -> EnsembleOptions:
        members = [model for member in self.members for model in _models_of(member)]
        for_constraints = self.constraint_uncertainty or self.uncertainty
        return EnsembleOptions(
            members, self.weighting, self.uncertainty, for_constraints, local_alpha=not self.as_published
        )


def _check_member(member: Any) -> None:
    if isinstance(member, str):
        check_choice("member", member, ("default", *FAMILIES, "svr"))
    elif isinstance(member, type) or not all(hasattr(member, m) for m in ("fit", "predict", "get_params")):
        raise TypeError(f"a member is a name or a scikit-learn regressor such as Ridge(), not {member!r}")


def _models_of(member: Any) -> Sequence[Member]:
    if not isinstance(member, str):
        return [Regressor(member)]
    if member == "svr":
        return [support_vector_regression()]
    return DEFAULT_MEMBERS if member == "default" else FAMILIES[member]
