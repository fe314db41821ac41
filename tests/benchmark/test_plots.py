import numpy as np
import pytest

from madssearch.benchmark import Comparison, plots


def test_a_plotted_profile_steps_where_the_profile_does(worked_case):
    [axes] = plots.performance_profile([Comparison(worked_case, 0.1)]).axes
    for line, (before, after) in zip(axes.lines, [(1, 2), (2, 3)], strict=True):
        x, y = line.get_data()
        assert 3 * y == pytest.approx(np.where(x < 2, before, after))
        assert 2 in x


def test_many_solvers_keep_distinct_styles(make_run):
    [axes] = plots.data_profile([Comparison([make_run(f"s{k}", "p", [0]) for k in range(46)])]).axes
    assert len({(line.get_color(), line.get_marker()) for line in axes.lines}) == 46
