import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from madssearch.problem.expression import FUNCTIONS, Name, evaluate, names_in, parse, quote

RNG = np.random.default_rng(0)
BATCH = {"a": RNG.normal(size=(3, 1)), "b": RNG.normal(size=(3, 1)), "s": RNG.normal(size=(3, 4))}
UNARY = {name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan")}
UNARY |= {"atan": np.arctan, "min": np.min, "max": np.max, "sum": np.sum, "mean": np.mean}
UNARY |= {"norm": np.linalg.norm}
BINARY = {
    "({} + {})": np.add,
    "({} - {})": np.subtract,
    "({} * {})": np.multiply,
    "({} / {})": np.divide,
    "({} ** {})": np.power,
    "min({}, {})": np.minimum,
    "max({}, {})": np.maximum,
}
LEAVES = {
    "a": lambda at: at["a"],
    "b": lambda at: at["b"],
    "s": lambda at: at["s"],
    "s[-1]": lambda at: at["s"][-1],
    "s[::-1]": lambda at: at["s"][::-1],
    "mean(s[1:3])": lambda at: at["s"][1:3].mean(),
    "(-s)[2]": lambda at: -at["s"][2],
    "2": lambda at: 2.0,
    "(-1.5e-1)": lambda at: -0.15,
    "pi": lambda at: np.pi,
}


def one(name, inner):
    return f"{name}({inner[0]})", lambda at: UNARY[name](np.atleast_1d(inner[1](at)))


def two(form, left, right):
    return form.format(left[0], right[0]), lambda at: BINARY[form](left[1](at), right[1](at))


FORMULAS = st.recursive(
    st.sampled_from(list(LEAVES.items())),
    lambda inner: (
        st.builds(one, st.sampled_from(list(UNARY)), inner)
        | st.builds(two, st.sampled_from(list(BINARY)), inner, inner)
    ),
    max_leaves=8,
)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(FORMULAS)
def test_a_batch_has_the_values_of_numpy_at_each_point_and_nan_outside_the_domain(formula):
    text, oracle = formula
    found = evaluate(parse(text), BATCH.__getitem__)
    for i, row in enumerate(np.broadcast_to(found, (3, found.shape[-1]))):
        try:
            with np.errstate(divide="raise", invalid="raise", over="ignore", under="ignore"):
                expected = oracle({name: values[i] for name, values in BATCH.items()})
        except FloatingPointError:
            assert np.isnan(row).any()
        else:
            np.testing.assert_allclose(row, np.atleast_1d(expected), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    "text", ["1 / (1 / 0)", "exp(log(0))", "sqrt(-1) ** 0", "atan(0 ** -1)", "max(s[:0])"]
)
def test_no_later_step_hides_a_value_outside_the_domain(text):
    assert np.isnan(evaluate(parse(text), BATCH.__getitem__)).all()


def test_signs_and_powers_bind_as_in_python():
    assert evaluate(parse("-2 ** 2 - 8 / 4 / 2 - 2 ** 3 ** 2 - 1 + 3"), {}.get) == -515


def test_a_long_sum_keeps_its_signs():
    signs = RNG.choice([-1, 1], 700)
    text = "0" + "".join(f" {'+-'[int(sign < 0)]} {i}" for i, sign in enumerate(signs))
    assert evaluate(parse(text), {}.get) == signs @ np.arange(700)


@pytest.mark.parametrize("name", [name for name, function in FUNCTIONS.items() if function.first])
def test_derivatives_agree_with_differences(name):
    function, h = FUNCTIONS[name], 1e-6
    x = np.array([0.7, 1.3] if name in "+-**/" else [0.7])

    def differences(of):
        return np.array([np.subtract(of(*x + step), of(*x - step)) / (2 * h) for step in h * np.eye(x.size)])

    assert np.ravel(function.first(*x)) == pytest.approx(differences(function.value).ravel(), abs=1e-7)
    second = differences(function.first).reshape(x.size, x.size)[np.triu_indices(x.size)]
    assert np.ravel(function.second(*x)) == pytest.approx(second, abs=1e-7)


def test_names_may_be_keywords_or_have_dots_entries_and_backticks():
    text = "yield * wing.load[2] + `v(out) ^ 2` / max + `pi` * pi"
    assert names_in(parse(text)) == ["yield", "wing.load[2]", "v(out) ^ 2", "max", "pi"]
    assert parse(quote("a - b", ["a - b"])) == Name("a - b")
    assert names_in(parse(quote("2 * pi + pipe", ["pi"]))) == ["pi", "pipe"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a ^ 2", r"\*\*"),
        ("2 a", "not a formula"),
        ("a if b else 1", "not a formula"),
        ("1if 2else 3", "not a formula"),
        ("open('file')", "not a formula"),
        ("(a).real", "not a formula"),
        ("a // 2", "not a formula"),
        ("", "not a formula"),
        ("arctan(a)", "did you mean 'atan'"),
        ("sqrt(a, b)", "one argument"),
        ("s[a]", "whole number"),
        ("s[::0]", "cannot be 0"),
        ("1e999", "finite"),
        ("-" * 500 + "a", "too long"),
        ("a+" * 30_000 + "a", "too long"),
    ],
    ids=lambda value: value[:15],
)
def test_bad_text_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)


@pytest.mark.parametrize(("text", "cause"), [("s + s[1:]", "3 and 4 entries"), ("s[-5]", "among 4")])
def test_sizes_that_do_not_fit_are_named(text, cause):
    with pytest.raises(ValueError, match=cause):
        evaluate(parse(text), BATCH.__getitem__)
