"""Input that users really bring, and the right outcome of each kind."""

import itertools
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from madssearch import minimize

BOX = [(-5, 5), (-5, 5)]
BEST = np.array([0.5, 1.5])


def bowl(x):
    return float((x[0] - 1) ** 2 + (x[1] - 2) ** 2)


def constrained(x):
    """Its minimum is 0.5, at BEST."""
    return bowl(x), [x[0] + x[1] - 2]


def never(x):
    raise AssertionError("an evaluation was paid for")


def test_a_variable_with_equal_bounds_is_fixed():
    result = minimize(bowl, [3, 0], bounds=[(3, 3), (-5, 5)], max_evals=40)
    assert (result.history.x[:, 0] == 3).all()
    assert result.x[1] == pytest.approx(2, abs=1e-4)


def test_with_all_variables_fixed_there_is_one_evaluation():
    result = minimize(bowl, [3, 1], bounds=[(3, 3), (1, 1)], max_evals=40)
    assert (result.nfev, result.fun, result.success) == (1, 5, True)


@pytest.mark.parametrize(
    ("x0", "options", "moved_to"),
    [
        ([9, 0], {"bounds": BOX}, [5, 0]),
        ([0.4, 1.6], {"integrality": [True, True]}, [0, 2]),
        ([0, 0], {"bounds": [(0.5, 3), (0, 1)], "integrality": [1, 0]}, [1, 0]),
        ([4, 0], {"bounds": [(-5, 5), (0, 5)], "constraints": LinearConstraint([1, 1], ub=3)}, [3, 0]),
    ],
)
def test_an_invalid_start_is_moved_with_a_warning(x0, options, moved_to):
    with pytest.warns(UserWarning, match="x0") as caught:
        result = minimize(bowl, x0, max_evals=1, **options)
    assert result.x == pytest.approx(moved_to)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_a_start_on_a_decimal_grid_stays_as_typed():
    result = minimize(lambda x: abs(x[0] - 4090.3), [4095.1], granularity=0.1, max_evals=60)
    assert result.history.x[0, 0] == 4095.1
    assert result.x[0] == 4090.3


@pytest.mark.parametrize("x0", [[0, 0], (0.0, 0.0), np.zeros(2, dtype=np.float32), None])
def test_starts_of_any_type_work(x0):
    assert minimize(bowl, x0, bounds=BOX, max_evals=40).x == pytest.approx([1, 2], abs=1e-3)


def test_a_scalar_start_works():
    assert minimize(lambda x: (x - 3) ** 2, 0, bounds=(-5, 5), max_evals=30).x == pytest.approx([3], abs=1e-3)


@pytest.mark.parametrize(
    ("x0", "options", "message"),
    [
        (None, {}, "x0, or finite bounds"),
        (None, {"bounds": [(0, 1), (0, None)]}, r"finite bounds, but bounds\[1\]"),
        ([0, 0, 0], {"bounds": BOX}, "bounds has 2 pairs, but x0 has 3"),
        ([0, 0], {"bounds": [(0, 1), (2, 1)]}, r"bounds\[1\]"),
        ([0, 0], {"bounds": Bounds([0, np.nan], [1, 1])}, r"bounds\[1\]"),
        ([0, 0], {"bounds": [(0.2, 0.8), (0, 1)], "integrality": [1, 0]}, "no multiple"),
        ([0, np.nan], {}, "x0 .* NaN"),
        (["a", 0], {}, "x0"),
        ([0, 0], {"integrality": [1, 0, 1]}, "integrality has 3"),
        ([0, 0], {"granularity": -1}, "granularity"),
        ([0, 0], {"unrelaxable": [True]}, "unrelaxable"),
        ([0, 0], {"max_eval": 5}, "'max_eval'.*'max_evals'"),
        ([0, 0], {"maxfev": 5}, "'maxfev'.*'max_evals'"),
        ([0, 0], {"max_evals": 0}, "max_evals"),
        ([0, 0], {"max_time": -1}, "max_time"),
        ([0, 0], {"seed": -1}, "seed"),
        ([0, 0], {"search": "ensembel"}, "'ensembel'.*'ensemble'"),
        ([0, 0], {"search": 3}, "search"),
        ([0, 0], {"on_error": "fial"}, "on_error.*'fail'"),
        ([0, 0], {"nomad": ["DIRECTON_TYPE ORTHO 2N"]}, "DIRECTON_TYPE.*DIRECTION_TYPE"),
        ([0, 0], {"nomad": ["DIRECTION_TYPE SIDEWAYS"]}, "SIDEWAYS"),
        ([0, 0], {"nomad": ["MAX_BB_EVAL 5"]}, "MAX_BB_EVAL.*max_evals"),
        ([0, 0], {"constraints": {"type": "inq", "fun": bowl}}, "'ineq'"),
        ([0, 0], {"constraints": LinearConstraint([1, 1, 1], ub=0)}, "2 columns"),
        ([0, 0], {"constraints": LinearConstraint([1, 1], lb=11), "bounds": BOX}, "no point"),
        ([0, 0], {"initial": ([[0, 0, 0]], [1])}, "initial"),
        (np.zeros(1001), {}, "1,000"),
    ],
)
def test_bad_input_is_named_before_any_evaluation(x0, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        minimize(never, x0, **options)


@pytest.mark.parametrize("search", ["auto", "quadratic", "none"])
@pytest.mark.parametrize(
    ("sizes", "f_scale", "c_scale", "offset"),
    [((1e-14, 1e9), 1, 1, 0), (1, 1e-15, 1e15, 0), (1, 1e15, 1e-15, 0), (1, 1, 1, 1e6)],
)
def test_scaling_does_not_matter(search, sizes, f_scale, c_scale, offset):
    def solve(sizes, f_scale, c_scale, offset):
        def scaled(x):
            f, c = constrained(x / sizes)
            return f * f_scale + offset, [c[0] * c_scale]

        bounds = np.array(BOX) * np.reshape(sizes, (-1, 1))
        result = minimize(scaled, np.array([3.1, 2.7]) * sizes, bounds=bounds, search=search, max_evals=60)
        assert result.success
        return bowl(result.x / sizes) - 0.5

    assert solve(sizes, f_scale, c_scale, offset) <= 2 * solve(1, 1, 1, 0) + 1e-7


@pytest.mark.parametrize("failure", [np.nan, np.inf, -np.inf, None, 1e20, (1.0, [np.nan]), (None, None)])
def test_failures_are_counted_and_never_the_best_even_at_the_start(failure):
    result = minimize(lambda x: failure if x[0] < 0.2 else constrained(x), [0, 0], bounds=BOX, max_evals=70)
    history = result.history
    assert (history.failed == (history.x[:, 0] < 0.2)).all()
    assert history.failed[0] and np.isnan(history.f[history.failed]).all()
    assert result.nfev == len(history) == 70
    assert result.x == pytest.approx(BEST, abs=1e-2)


def test_a_function_that_always_fails_is_given_up_early():
    result = minimize(lambda x: 1 / 0, [0, 0], max_evals=300, on_error="fail")
    assert not result.success and result.nfev <= 30
    assert "Every evaluation failed" in result.message and "ZeroDivisionError" in result.message


@pytest.mark.parametrize("error", [OSError("licence server"), KeyboardInterrupt(), StopIteration()])
def test_an_exception_reaches_the_caller_with_the_run_and_leaves_nothing(error, nomad_children, scratch):
    calls = itertools.count(1)

    def fun(x):
        if next(calls) == 13:
            assert len(nomad_children()) == 1 and any(scratch.iterdir())
            raise error
        return bowl(x)

    with pytest.raises(type(error)) as caught:
        minimize(fun, [0, 0], search="none")
    assert caught.value is error
    assert error.result.nfev == 12 and error.result.fun == error.result.history.f.min()
    assert not nomad_children() and not any(scratch.iterdir())


def test_if_nomad_dies_the_error_carries_its_message_and_the_run(nomad_children, counted):
    def fun(x):
        if len(blackbox.points) == 10:
            nomad_children()[0].send_signal(signal.SIGSEGV)
        return bowl(x)

    blackbox = counted(fun)
    with pytest.raises(RuntimeError, match="NOMAD's process ended") as caught:
        minimize(blackbox, [0, 0], search="none")
    assert caught.value.result.nfev == len(blackbox.points) >= 10


def test_nomad_prints_nothing_and_leaves_the_signal_handlers(capfd):
    before = signal.getsignal(signal.SIGINT)
    minimize(bowl, [0, 0], search="none", max_evals=20)
    assert capfd.readouterr() == ("", "")
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is before


def test_nomads_scratch_folder_is_made_again(scratch):
    import shutil

    def sweep(x):
        for folder in scratch.iterdir():
            shutil.rmtree(folder)
        return bowl(x)

    swept, plain = (minimize(fun, [0, 0], search="none", max_evals=25) for fun in (sweep, bowl))
    np.testing.assert_array_equal(swept.history.x, plain.history.x)


def test_a_changing_number_of_constraints_is_an_error_with_both_counts():
    with pytest.raises(ValueError, match="from 1 to 3") as caught:
        minimize(lambda x: (bowl(x), [-1.0] * (3 if x.any() else 1)), [0, 0])
    assert caught.value.result.nfev == 1


def test_a_function_that_misbehaves_does_not_change_the_run(capsys):
    def unruly(x):
        outputs = constrained(x)
        print("running")
        minimize(bowl, x, search="none", max_evals=3)
        x[:] = 99
        return outputs

    wild, tame = (minimize(fun, [0, 0], bounds=BOX, max_evals=8) for fun in (unruly, constrained))
    np.testing.assert_array_equal(wild.history.x, tame.history.x)
    assert capsys.readouterr().out == "running\n" * 8


def test_without_a_feasible_point_the_least_infeasible_is_reported():
    result = minimize(lambda x: (x[0], [bowl(x) + 1]), [0, 0], bounds=BOX, max_evals=80)
    assert not result.success and "No feasible point" in result.message
    assert result.maxcv == result.history.maxcv.min() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("search", ["auto", "none"])
@pytest.mark.parametrize("rule", [lambda x: 3 - x[0], lambda x: float(x[0] < 3)], ids=["sloped", "pass/fail"])
def test_a_start_that_breaks_an_unrelaxable_constraint_is_left(search, rule):
    options = {"bounds": BOX, "unrelaxable": [0], "search": search, "max_evals": 150}
    result = minimize(lambda x: (bowl(x), [rule(x)]), [-2, 0], **options)
    assert result.success and result.fun < 4.2


@pytest.mark.parametrize("search", ["auto", "quadratic", "none"])
def test_a_small_grid_has_no_point_evaluated_twice(search, counted):
    fun = counted(bowl)
    result = minimize(fun, [0, 0], bounds=[(0, 2)] * 2, integrality=[1, 1], search=search, max_evals=50)
    assert len({tuple(point) for point in fun.points}) == len(fun.points) <= 9
    assert result.x.tolist() == [1, 2]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("search", ["auto", "quadratic", "none"])
@pytest.mark.parametrize("fun", [lambda x: 0.0, lambda x: (7.0, [0.0, -1.0]), lambda x: np.floor(x[0])])
def test_flat_outputs_cause_no_warning(search, fun):
    result = minimize(fun, [0, 0], bounds=BOX, search=search, max_evals=60)
    assert result.success and "poll" in result.history.source


def test_a_constraint_beside_the_function_is_called_once_a_point(counted):
    fun, total = counted(bowl), counted(np.sum)
    result = minimize(fun, [0, 0], constraints=NonlinearConstraint(total, -10, 2), max_evals=40)
    np.testing.assert_array_equal(fun.points, total.points)
    assert result.nfev == len(fun.points) and result.x == pytest.approx(BEST, abs=1e-3)


def test_a_seed_gives_its_run_again_and_in_threads_too():
    def points(seed):
        return minimize(constrained, [0, 0], bounds=BOX, seed=seed, max_evals=60).history.x

    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, second, third = map(points, (1, 2, 1))
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(points, (1, 2)))
    assert np.array_equal(first, third) and not np.array_equal(first, second)
    np.testing.assert_array_equal(together, [first, second])
    np.testing.assert_array_equal(before, np.random.get_state()[1])  # noqa: NPY002


def test_arguments_are_left_unchanged():
    lines, x0, bounds = ["DIRECTION_TYPE ORTHO N+1 NEG"], np.zeros(2), np.array(BOX, dtype=float)
    minimize(bowl, x0, bounds=bounds, nomad=lines, max_evals=10)
    assert lines == ["DIRECTION_TYPE ORTHO N+1 NEG"] and not x0.any() and bounds.tolist() == [[-5, 5]] * 2


@pytest.mark.parametrize(
    ("x0", "bounds"),
    [
        ([-1.2, 1], [(-1e10, 1e10)] * 2),
        ([-1.2, 1], [(None, 1e10)] * 2),
        ([0, 0], [(-1e10, 1e10)] * 2),
        ([0, 0], [(0, 2**63 - 1)] * 2),
        ([1e-10, 1], None),
        ([1e-17, 1], None),
    ],
)
def test_a_misleading_scale_does_not_end_the_run_at_the_start(x0, bounds):
    assert minimize(bowl, x0, bounds=bounds).x == pytest.approx([1, 2], abs=1e-2)


def test_a_linear_limit_on_a_decimal_grid_can_be_reached():
    limit = LinearConstraint([1, 1], ub=0.3)
    result = minimize(
        lambda x: -x[0] - 2 * x[1], [0, 0], bounds=[(0, 0.2)] * 2, granularity=0.1, constraints=limit
    )
    assert result.x.tolist() == [0.1, 0.2]


def test_earlier_evaluations_get_the_constraints_given_beside_the_function():
    limit = NonlinearConstraint(np.sum, -np.inf, 2)
    result = minimize(bowl, [0, 0], constraints=limit, initial=[([1, 2], 0.0)], max_evals=20)
    assert result.history.c[0] == [1] and result.x == pytest.approx(BEST, abs=1e-2)
