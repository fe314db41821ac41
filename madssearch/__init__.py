"""Surrogate search steps for NOMAD's MADS."""

from madssearch.evaluation.executable import Executable
from madssearch.frontends.ask_tell import Optimizer
from madssearch.frontends.minimize import minimize
from madssearch.frontends.nomad.optimize import optimize
from madssearch.frontends.scipy_method import scipy_method
from madssearch.searches.auto import AutoSearch
from madssearch.searches.ensemble import EnsembleSearch
from madssearch.searches.kriging import KrigingSearch
from madssearch.searches.quadratic import QuadraticSearch
from madssearch.state import Resize, Restart, SearchState

__all__ = [
    "AutoSearch",
    "EnsembleSearch",
    "Executable",
    "KrigingSearch",
    "Optimizer",
    "QuadraticSearch",
    "Resize",
    "Restart",
    "SearchState",
    "minimize",
    "optimize",
    "scipy_method",
]
