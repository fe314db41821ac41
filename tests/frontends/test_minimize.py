import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

from bowl_problem import BOX, bowl, constrained, never
from madssearch import minimize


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


def test_arguments_are_left_unchanged():
    lines, x0, bounds = ["DIRECTION_TYPE ORTHO N+1 NEG"], np.zeros(2), np.array(BOX, dtype=float)
    minimize(bowl, x0, bounds=bounds, nomad=lines, max_evals=10)
    assert lines == ["DIRECTION_TYPE ORTHO N+1 NEG"] and not x0.any() and bounds.tolist() == [[-5, 5]] * 2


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
