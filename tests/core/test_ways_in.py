"""`minimize`'s options, users' own searches, the SciPy method and ask/tell."""

import itertools
import time

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

from madssearch import Optimizer, Resize, Restart, minimize, scipy_method

BOX = [(-5, 5), (-5, 5)]


def bowl(x, centre=(1, 2)):
    return float(((x - centre) ** 2).sum())


def constrained(x):
    return bowl(x), [x[0] + x[1] - 2]


def test_the_result_is_the_best_feasible_row_of_the_history():
    result = minimize(constrained, [4, 4], bounds=BOX, max_evals=30)
    history = result.history
    assert history.x.shape == (30, 2) and history.c.shape == (30, 1) and (history.seconds > 0).all()
    assert result.fun == history.f[history.c[:, 0] <= 0].min() == bowl(result.x)
    assert result.constr[0] <= 0 and result.maxcv == 0 and result.success and result.nit > 0
    assert history.source[0] == "start" and set(history.source) <= {"start", "poll", "auto"}


@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([[1, 1]], ub=2),
        LinearConstraint([[1, 1]], 2, 2),
        NonlinearConstraint(np.sum, 2, 2),
        {"type": "ineq", "fun": lambda x, limit: limit - x.sum(), "args": (2,)},
        [{"type": "eq", "fun": lambda x: x.sum() - 2}],
    ],
)
def test_scipy_constraints_keep_scipys_signs(constraint):
    result = minimize(bowl, [0, 0], constraints=constraint, max_evals=60)
    assert result.success and result.x == pytest.approx([0.5, 1.5], abs=1e-3)


def test_each_limit_ends_the_run():
    assert minimize(bowl, [0, 0], f_target=0.5).history.f[:-1].min() > 0.5
    assert minimize(bowl, [0, 0], xtol=0.01, max_evals=1000).nfev < 100
    slow = minimize(lambda x: time.sleep(0.02) or bowl(x), [0, 0], max_time=0.1)
    assert slow.nfev <= 5 and "time" in slow.message


def test_without_a_limit_the_run_ends_at_convergence():
    assert minimize(scipy.optimize.rosen, [-1.2, 1]).nfev < 250
    result = minimize(constrained, [0, 0])
    assert result.status == 0 and result.nfev < 150 and result.fun == pytest.approx(0.5, abs=1e-7)


def test_a_looser_xtol_ends_sooner_but_not_while_the_poll_gains():
    def valley(x):
        return ((x - 1.3) ** 4).sum() + abs(x[0] - x[1])

    loose, tight = (minimize(valley, [-1.2, 1], xtol=xtol) for xtol in (0.03, None))
    assert loose.nfev < 0.6 * tight.nfev and tight.fun < loose.fun
    assert minimize(bowl, [0.005, 0.005], xtol=1e-4, search="none").fun < 1e-5


def test_failures_among_earlier_evaluations_do_not_end_the_run():
    failures = [([-k, 0], None) for k in range(1, 12)]
    assert minimize(lambda x: bowl(x) if x.any() else None, [0, 0], initial=failures, max_evals=30).success


def test_the_callback_sees_each_iteration_and_can_stop_the_run():
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result.fun)
        if len(seen) == 4:
            raise StopIteration

    result = minimize(bowl, [0, 0], args=((3, 3),), callback=callback)
    assert result.nit == 4 and seen == sorted(seen, reverse=True) and result.fun == seen[-1]


@pytest.mark.parametrize(
    "form",
    [
        lambda r: r,
        lambda r: r.history,
        lambda r: (r.history.x, r.history.f, r.history.c),
        lambda r: [(x, constrained(x)) for x in r.history.x],
    ],
)
def test_earlier_evaluations_are_used_and_not_paid_again(form, counted):
    earlier = minimize(constrained, [0, 0], bounds=BOX, search="none", max_evals=12)
    fun = counted(constrained)
    result = minimize(fun, [0, 0], bounds=BOX, initial=form(earlier), max_evals=4)
    assert result.nfev == len(fun.points) == 4 and len(result.history) == 16
    assert not {tuple(x) for x in fun.points} & {tuple(x) for x in earlier.history.x}
    assert result.fun == pytest.approx(0.5, abs=1e-2)


def test_a_search_success_skips_the_rest_of_the_step_and_the_poll():
    def halve(state):
        yield state.x / 2
        yield state.x * 2

    result = minimize(lambda x: float(x @ x), [8, 8], bounds=[(-10, 10)] * 2, search=halve, max_evals=4)
    assert result.history.x[:, 0].tolist() == [8, 4, 2, 1]
    assert result.history.source.tolist() == ["start", "halve", "halve", "halve"]


def test_a_generator_sees_the_outcome_of_its_last_point():
    seen = []

    def probe(state):
        worse = yield [4.0, 4.0]
        again = yield [4.0, 4.0]
        seen.append((state.history.f[-1], worse.row, worse.new, again.new, worse.success))

    minimize(bowl, [0, 0], bounds=BOX, search=probe, max_evals=3)
    assert seen == [(13, 1, True, False, False)]


@pytest.mark.parametrize("returned", [[1, 2], [[3, 3], [1, 2]], np.array([[np.nan, 0], [1, 2]])])
def test_a_search_may_return_its_points(returned):
    assert minimize(bowl, [0, 0], bounds=BOX, search=lambda state: returned, max_evals=3).fun == 0


def test_searches_in_a_list_are_tried_in_order():
    def far(state):
        return [-5, -5]

    def near(state):
        return [1, 2]

    result = minimize(bowl, [0, 0], bounds=BOX, search=[far, near], max_evals=4)
    assert result.history.source.tolist() == ["start", "far", "near", "poll"]


def test_an_endless_search_is_cut_off_for_the_poll():
    result = minimize(bowl, [0, 0], search=lambda state: itertools.repeat(state.x), max_evals=4)
    assert result.history.source.tolist() == ["start", "poll", "poll", "poll"]


def test_a_point_of_the_wrong_length_names_the_search():
    def short(state):
        yield [1.0]

    with pytest.raises(ValueError, match=r"'short'.*length 2"):
        minimize(bowl, [0, 0], search=short)


def test_a_restart_leads_to_a_second_basin_and_keeps_the_history():
    def two_wells(x):
        return min((x[0] + 3) ** 2, (x[0] - 3) ** 2 - 1)

    def hop(state):
        if state.converged and not state.memory:
            state.memory["hopped"] = True
            yield Restart([4.9])

    result = minimize(two_wells, [-2.7], bounds=[(-5, 5)], search=hop, xtol=1e-3)
    assert result.x == pytest.approx([3], abs=1e-2) and np.abs(result.history.x + 3).min() < 1e-2


def test_a_search_cannot_shrink_the_frame_far_below_the_last_failed_poll():
    frames = []

    def shrink(state):
        yield Resize(1e-30)
        frames.append(state.frame_size[0])
        if len(frames) < 4:
            yield state.x + 0.01

    minimize(bowl, [0, 0], bounds=BOX, search=shrink, max_evals=5)
    assert frames[:4] == [1e-3] * 4


def test_the_scipy_method_gives_the_run_of_minimize():
    seen, constraint = [], {"type": "ineq", "fun": lambda x: 2 - x.sum()}
    shared = {"args": ((2, 2),), "bounds": BOX, "constraints": constraint}
    theirs = scipy.optimize.minimize(
        bowl, [0, 0], method=scipy_method, callback=seen.append, options={"maxfev": 25, "seed": 3}, **shared
    )
    ours = minimize(bowl, [0, 0], max_evals=25, seed=3, **shared)
    np.testing.assert_array_equal(theirs.history.x, ours.history.x)
    assert isinstance(seen[0], np.ndarray)
    limited = scipy.optimize.minimize(bowl, [0, 0], method=scipy_method, options={"maxiter": 2})
    assert limited.nit == 2 and "iteration limit" in limited.message


@pytest.mark.parametrize("batch_size", [1, 3])
def test_ask_and_tell_give_the_run_of_minimize_in_any_order(batch_size, nomad_children):
    options = {"bounds": BOX, "max_evals": 50, "batch_size": batch_size, "search": ["quadratic"]}
    optimizer = Optimizer([0, 0], **options)
    while not optimizer.done:
        batch = []
        while (x := optimizer.ask()) is not None:
            batch.append(x)
        for x in reversed(batch):
            optimizer.tell(x, *constrained(x))
    assert not nomad_children()
    np.testing.assert_array_equal(
        optimizer.result().history.x, minimize(constrained, [0, 0], **options).history.x
    )


def test_a_slip_in_tell_can_be_corrected():
    with Optimizer([0, 0], max_evals=2) as optimizer:
        x = optimizer.ask()
        with pytest.raises(ValueError, match="not a point from ask"):
            optimizer.tell(x + 1, 1.0)
        optimizer.tell(x, constrained(x))
        x = optimizer.ask()
        with pytest.raises(ValueError, match="from 1 to 0"):
            optimizer.tell(x, bowl(x))
        optimizer.tell(x, constrained(x))
        assert optimizer.done and optimizer.result().nfev == 2


def test_ask_and_tell_resume_from_a_journal(tmp_path):
    def session(count):
        with Optimizer([0, 0], bounds=BOX, max_evals=20, journal=tmp_path / "run.csv") as optimizer:
            for _ in range(count):
                x = optimizer.ask()
                optimizer.tell(x, constrained(x))
        return optimizer.result().history.x

    session(7)
    np.testing.assert_array_equal(
        session(13), minimize(constrained, [0, 0], bounds=BOX, max_evals=20).history.x
    )
