"""Comparing solvers: running them on many problems, and profiles, plots and tables of the runs."""

from madssearch.benchmark.comparison import Comparison
from madssearch.benchmark.harness import run
from madssearch.benchmark.hypervolume import FrontComparison
from madssearch.benchmark.report import write_report
from madssearch.benchmark.runs import Run, load

__all__ = ["Comparison", "FrontComparison", "Run", "load", "run", "write_report"]
