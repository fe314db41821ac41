import numpy as np
import pytest
import scipy.optimize

import madssearch
from madssearch.cli.main import main


def disc(x):
    return 1e3 * (-x[0] - 2 * x[1]), [x @ x - 2]


LEAST = -1e3 * np.sqrt(10)
BOX = {"bounds": [(-3, 3)] * 2}


def test_the_run_ends_within_ftol_and_sooner():
    whole = madssearch.minimize(disc, [2, 2], **BOX)
    result = madssearch.minimize(disc, [2, 2], **BOX, ftol=1.0, max_evals=500)
    assert result.success and "ftol" in result.message and result.fun - LEAST <= 1
    assert result.nfev < 0.7 * whole.nfev


@pytest.mark.parametrize("search", ["quadratic", "ensemble", "kriging", "rbf", "global-local", "sparse-grid"])
def test_every_search_stops(search):
    result = madssearch.minimize(disc, [0.1, 0.2], **BOX, search=search, ftol=30, max_evals=400)
    assert "ftol" in result.message and result.fun - LEAST <= 30


def test_the_floor_of_a_valley_is_not_its_end():
    result = madssearch.minimize(scipy.optimize.rosen, [-1.2, 1], ftol=0.05)
    assert "ftol" in result.message and result.fun <= 0.05


@pytest.mark.parametrize("start", [[1.4, 0.1], [1.41, 0.05], [1.3, -0.4]], ids=str)
def test_the_poll_alone_is_ended_by_what_is_left_and_not_by_its_small_steps(start):
    result = madssearch.minimize(disc, start, **BOX, search="none", ftol=10, max_evals=1000)
    assert "ftol" in result.message and result.fun - LEAST <= 10


@pytest.mark.parametrize("start", [[2, 2], [-1, 2.5], [1, -2]], ids=str)
def test_a_kink_ends_by_levelling_off(start):
    # The default search may reach xtol before the evaluations have had time to level off.
    options = {**BOX, "search": "none", "ftol": 0.01}
    result = madssearch.minimize(lambda x: np.abs(x - [0.3141, 0.2718]).sum(), start, **options)
    assert "ftol" in result.message and result.fun <= 0.01


def test_an_infeasible_point_is_never_the_end():
    def message(offset):
        options = {"ftol": 100, "max_evals": 40}
        return madssearch.minimize(lambda x: (x[0] ** 2, [offset + x[0] ** 2]), [1.0], **options).message

    assert "ftol" in message(-2) and "ftol" not in message(1)


def test_the_other_ways_in_take_it(capsys):
    method = madssearch.scipy_method
    by_scipy = scipy.optimize.minimize(disc, [2, 2], method=method, **BOX, options={"ftol": 1})
    with madssearch.Optimizer([2, 2], **BOX, ftol=1) as optimizer:
        while not optimizer.done:
            optimizer.tell(x := optimizer.ask(), *disc(x))
    assert "ftol" in by_scipy.message and optimizer.result().nfev == by_scipy.nfev
    assert main(["solve", "spring", "--ftol", "1e-4", "--json"]) == 0
    assert '"ftol_reached"' in capsys.readouterr().out


@pytest.mark.parametrize("ftol", [-1, np.nan, np.inf, "1", True])
def test_a_bad_ftol_is_refused(ftol):
    with pytest.raises(ValueError, match="ftol must be"):
        madssearch.minimize(disc, [2, 2], ftol=ftol)
