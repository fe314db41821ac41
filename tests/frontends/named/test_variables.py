import pytest

from madssearch import Variable, solve


@pytest.mark.parametrize(
    ("form", "values"),
    [
        (range(9, 0, -4), [1, 5, 9]),
        (Variable(0.25, 1.5, step=0.5), [0.25, 0.75, 1.25]),
        (Variable(1, 3, step=1, log=True), [1, 2, 3]),
        (Variable(choices=[10, 2.5, 4]), [2.5, 4, 10]),
        (["none", 1, None], ["none", 1, None]),
        ([min, max], [min, max]),
        (7, [7]),
        (2**63 + 5, [2**63 + 5]),
        (0.5, [0.5]),
        ("steel", ["steel"]),
    ],
)
def test_a_variable_takes_its_values_and_no_others(form, values):
    seen = []
    solve(
        lambda v: seen.append(v) or 0,
        {"v": form},
        minimize="f",
        max_evals=20,
        search="none",
        start=[{"v": v} for v in values],
    )
    assert list(map(repr, seen)) == list(map(repr, values))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: [4, 6, 8], r"Variable\(choices="),
        (lambda: (2, 1), "at most upper"),
        (lambda: range(0), "empty"),
        (lambda: [], "no choices"),
        (lambda: ["a", "a"], "twice"),
        (lambda: Variable(0, 1, log=True), "above 0"),
        (lambda: Variable(0, 1, step=0), "positive"),
        (lambda: Variable(0, 1, choices=[1]), "takes no lower"),
    ],
)
def test_a_bad_variable_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        solve(lambda v: pytest.fail("evaluated"), {"v": make()}, minimize="f")


def test_a_start_that_cannot_be_is_moved_with_a_warning():
    with pytest.warns(UserWarning, match="v cannot be 12, so it starts at 9"):
        assert solve(lambda v: v, {"v": range(1, 12, 4)}, minimize="f", start={"v": 12}, max_evals=1).fun == 9


def test_lambdas_are_labels_that_keep_their_stored_outputs_in_any_order(tmp_path):
    laws, options = [lambda: 2, lambda: 1], {"minimize": "f", "max_evals": 2, "journal": tmp_path / "j.csv"}
    for order in (laws, laws[::-1]):
        assert solve(lambda law: law(), {"law": order}, **options).design["law"] is laws[1]
    with pytest.raises(ValueError, match="twice"):
        Variable(choices=laws * 2)
