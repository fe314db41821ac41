"""Constrained test problems, each with its source and best known value."""

from madssearch_problems.catalogue import get, suite
from madssearch_problems.front import Front
from madssearch_problems.problem import Problem, SumOfSquares

__all__ = ["Front", "Problem", "SumOfSquares", "get", "suite"]
