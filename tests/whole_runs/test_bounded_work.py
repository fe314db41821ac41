"""No option makes a run do work that its limits do not bound."""

import time

import numpy as np
import psutil
import pytest

import madssearch
from madssearch.problem.outputs import Outputs

HUGE = 10**9
BOX = {"bounds": [(-2, 2)] * 2}


def bowl(x):
    return float(x @ x)


@pytest.mark.parametrize("search", ["auto", "ensemble", "kriging", "rbf", "global-local", "sparse-grid"])
def test_a_batch_is_no_larger_than_the_budget(search):
    assert madssearch.minimize(bowl, [1, 1], search=search, batch_size=HUGE, max_evals=12, **BOX).nfev == 12


@pytest.mark.parametrize(
    "kind", [madssearch.DesignSearch, madssearch.RBFSearch, madssearch.GlobalLocalSearch]
)
def test_a_huge_design_is_cut_to_the_budget_and_still_fills_the_box(kind):
    search = kind(design="maximin", points=HUGE)
    points = madssearch.minimize(bowl, [1.1, 1.1], search=search, max_evals=9, **BOX).history.x[1:]
    assert np.sort((points + 2) // 0.5, axis=0).T.tolist() == [list(range(8))] * 2


@pytest.mark.parametrize("design", ["maximin", "symmetric", "sobol", "factorial", "imse", "entropy"])
def test_a_huge_design_is_bounded_under_a_time_limit_too(design):
    search = madssearch.DesignSearch(design, points=HUGE)
    assert madssearch.minimize(bowl, [1, 1], search=search, max_time=0.05, **BOX).status == 3


def test_workers_start_only_for_points_that_wait(monkeypatch):
    monkeypatch.setattr("madssearch.evaluation.pools.processes.usable_cores", lambda: 1)
    before = len(psutil.Process().children())
    result = madssearch.minimize(
        lambda x: len(psutil.Process().parent().children()), [1, 1], workers=HUGE, max_evals=2
    )
    # Two workers, and the process that ends them.
    assert result.nfev == 2 and result.history.f.max() <= before + 3


def test_the_time_limit_cuts_a_serial_batch_short():
    result = madssearch.minimize(lambda x: time.sleep(0.05) or 1.0, [1] * 10, batch_size=21, max_time=0.04)
    assert (result.nfev, result.status) == (1, 3)


@pytest.mark.parametrize(("max_time", "status"), [(None, 9), (0.05, 3)])
def test_evaluations_that_never_count_come_to_an_end(max_time, status):
    def free_of_charge(x):
        time.sleep(0.01 if max_time else 0)
        return Outputs(1.0, counted=False)

    result = madssearch.minimize(free_of_charge, [1.0], bounds=[(-2, 2)], max_evals=5, max_time=max_time)
    assert (result.nfev, result.status) == (0, status) and len(result.history) <= 202


@pytest.mark.parametrize(
    "lines",
    [
        {"LH_SEARCH": f"{HUGE} 0"},
        {"LH_SEARCH": f"0 {HUGE}"},
        {"LH_EVAL": HUGE},
        {"BB_MAX_BLOCK_SIZE": HUGE, "NB_THREADS_PARALLEL_EVAL": HUGE},
    ],
)
def test_nomads_sizes_are_cut_to_the_budget(param, run, lines):
    assert run(param(**lines)).nfev == 6


def test_a_design_too_large_to_hold_is_refused(param, run):
    assert "may have 5,000,000 points" in run(param(MAX_BB_EVAL=None, LH_EVAL=HUGE)).err
