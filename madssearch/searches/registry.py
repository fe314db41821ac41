"""Searches by name."""

from collections.abc import Callable, Sequence
from typing import Any

from madssearch.core.errors import unknown_name
from madssearch.engine.protocol import PollOrder, Search
from madssearch.problem.problem import Problem
from madssearch.searches.default.auto import AutoSearch
from madssearch.searches.global_.design import DesignSearch
from madssearch.searches.global_.global_local import GlobalLocalSearch
from madssearch.searches.global_.rbf import RBFSearch
from madssearch.searches.global_.sparse_grid import SparseGridSearch
from madssearch.searches.ordering import order_by_quadratic
from madssearch.searches.quadratic import QuadraticSearch
from madssearch.searches.uncertainty.ensemble import EnsembleSearch
from madssearch.searches.uncertainty.kriging import KrigingSearch

SEARCHES: dict[str, Callable[..., Search]] = {
    "auto": AutoSearch,
    "quadratic": QuadraticSearch,
    "ensemble": EnsembleSearch,
    "kriging": KrigingSearch,
    "rbf": RBFSearch,
    "global-local": GlobalLocalSearch,
    "sparse-grid": SparseGridSearch,
    "design": DesignSearch,
}


def make_searches(given: Any, problem: Problem) -> list[Search]:
    """Read a name, a search object or function, or a list of these, and check each against the problem."""
    searches: list[Search] = []
    for item in given if isinstance(given, list | tuple) else [given]:
        if item is None or (isinstance(item, str) and item == "none"):
            continue
        if isinstance(item, str) and item not in SEARCHES:
            raise ValueError(unknown_name("search", item, [*SEARCHES, "none"]))
        search: Any = SEARCHES[item] if isinstance(item, str) else item
        search = search() if isinstance(search, type) else search
        if not callable(search):
            raise TypeError(f"search must be a name, a search object or a function, not {item!r}")
        if hasattr(search, "check"):
            search.check(problem)
        searches.append(search)
    return searches


def choose_order(searches: Sequence[Search]) -> PollOrder:
    """The order of the first search that has one, or else the default."""
    return next((search.order for search in searches if hasattr(search, "order")), order_by_quadratic)
