import pytest

from madssearch import solve
from madssearch.cli.summary import Exit, exit_code


def test_a_budget_spent_on_points_that_no_longer_fit_is_no_failure_of_the_simulation(tmp_path):
    def sag(x, load):
        return {"sag": (x - load) ** 2}

    options = {"minimize": "sag", "max_evals": 3, "journal": tmp_path / "run.csv"}
    solve(sag, {"x": (0, 1), "load": (0.3, 0.3)}, **options)
    with pytest.warns(UserWarning, match="3 points outside"):
        result = solve(sag, {"x": (0, 1), "load": (0.6, 0.6)}, **options)
    assert "Raise max_evals, or name a new journal" in result.message and exit_code(result) == Exit.BAD_INPUT
