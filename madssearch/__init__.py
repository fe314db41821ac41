"""Surrogate search steps for NOMAD's MADS."""

from madssearch.engine.protocol import Resize, Restart, SearchState
from madssearch.evaluation.programs.executable import Executable
from madssearch.frontends.ask_tell import Optimizer
from madssearch.frontends.least_squares import least_squares
from madssearch.frontends.minimize import minimize
from madssearch.frontends.named.fit import Fit
from madssearch.frontends.named.solve import solve
from madssearch.frontends.named.variables import Variable
from madssearch.frontends.nomad.optimize import optimize
from madssearch.frontends.pareto import pareto
from madssearch.frontends.scipy_method import scipy_method
from madssearch.searches.default.auto import AutoSearch
from madssearch.searches.global_.design import DesignSearch
from madssearch.searches.global_.global_local import GlobalLocalSearch
from madssearch.searches.global_.rbf import RBFSearch
from madssearch.searches.global_.sparse_grid import SparseGridSearch
from madssearch.searches.quadratic import QuadraticSearch
from madssearch.searches.uncertainty.ensemble import EnsembleSearch
from madssearch.searches.uncertainty.kriging import KrigingSearch

__version__ = "0.2.0"

__all__ = [
    "AutoSearch",
    "DesignSearch",
    "EnsembleSearch",
    "Executable",
    "Fit",
    "GlobalLocalSearch",
    "KrigingSearch",
    "Optimizer",
    "QuadraticSearch",
    "RBFSearch",
    "Resize",
    "Restart",
    "SearchState",
    "SparseGridSearch",
    "Variable",
    "least_squares",
    "minimize",
    "optimize",
    "pareto",
    "scipy_method",
    "solve",
]
