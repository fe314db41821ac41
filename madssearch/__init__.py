"""Surrogate search steps for NOMAD's MADS."""

from madssearch.evaluation.executable import Executable
from madssearch.frontends.ask_tell import Optimizer
from madssearch.frontends.minimize import minimize
from madssearch.frontends.nomad.optimize import optimize
from madssearch.frontends.scipy_method import scipy_method
from madssearch.searches.auto import AutoSearch
from madssearch.searches.design import DesignSearch
from madssearch.searches.ensemble import EnsembleSearch
from madssearch.searches.global_local import GlobalLocalSearch
from madssearch.searches.kriging import KrigingSearch
from madssearch.searches.quadratic import QuadraticSearch
from madssearch.searches.rbf import RBFSearch
from madssearch.searches.sparse_grid import SparseGridSearch
from madssearch.state import Resize, Restart, SearchState

__all__ = [
    "AutoSearch",
    "DesignSearch",
    "EnsembleSearch",
    "Executable",
    "GlobalLocalSearch",
    "KrigingSearch",
    "Optimizer",
    "QuadraticSearch",
    "RBFSearch",
    "Resize",
    "Restart",
    "SearchState",
    "SparseGridSearch",
    "minimize",
    "optimize",
    "scipy_method",
]
