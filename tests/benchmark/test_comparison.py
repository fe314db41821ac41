import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from madssearch.benchmark import Comparison, Run


def steps(curve):
    return [(place, round(3 * share, 9)) for place, share in zip(*curve, strict=True)]


def test_only_a_feasible_point_at_the_target_solves(worked_case):
    assert Comparison(worked_case, 0.1).evaluations.tolist() == [[2, 8, np.inf], [4, 4, 6]]
    assert Comparison(worked_case, 0.1, feasibility=1e-4).evaluations[0, 2] == 2
    assert Comparison(worked_case, 0.1, feasibility=0).evaluations[1, 2] == np.inf


def test_the_data_profile_counts_in_simplex_gradients(worked_case):
    profile = Comparison(worked_case, 0.1).data_profile()
    assert steps(profile["A"]) == [(1, 1), (2, 2)]
    assert steps(profile["B"]) == [(1, 1), (2, 3)]


def test_the_performance_profile_divides_by_the_best_solver(worked_case):
    profile = Comparison(worked_case, 0.1).performance_profile()
    assert steps(profile["A"]) == [(1, 1), (2, 2)]
    assert steps(profile["B"]) == [(1, 2), (2, 3)]


def test_the_time_profile_adds_own_and_blackbox_time(worked_case):
    comparison = Comparison(worked_case, 0.1)
    assert steps(comparison.time_profile()["A"]) == [(5, 1), (20, 2)]
    assert steps(comparison.time_profile(per_evaluation=0)["B"]) == [(2, 2), (3, 3)]


def test_an_unsolved_run_counts_as_twice_the_budget(worked_case):
    comparison = Comparison(worked_case, 0.1)
    assert comparison.evaluation_ratio("A", "B") == 2  # The median of 2/4, 8/4 and 40/6.
    assert comparison.evaluation_ratio("B", "A", "B") == 1  # Of 4/2, 4/4 and 6/6.
    only_r = Comparison([run for run in worked_case if run.problem == "r"], 0.1)
    assert only_r.evaluation_ratio("A", "B") == 40 / 6


def test_shares_are_counted_within_a_multiple_of_n_plus_one(worked_case):
    comparison = Comparison(worked_case, 0.1)
    assert [3 * comparison.share_solved("A", groups) for groups in (0.5, 1, 2, np.inf)] == [0, 1, 2, 2]


def test_without_a_best_known_value_the_best_of_any_run_and_seed_stands_in(make_run):
    runs = [
        make_run("A", "p", [10, 6.3], best_known=None),
        make_run("A", "p", [10, 7, 6, -9], [0, 0, 0, 1], best_known=None, seed=1),
        make_run("A", "nowhere", [10], [1], best_known=None),
    ]
    comparison = Comparison(runs, 0.1)
    assert comparison.optima.tolist() == [6, 6, np.inf]
    assert comparison.evaluations.tolist() == [[2, 3, np.inf]]
    assert Comparison([make_run("A", "p", [10, 6])], optimum="runs").evaluations == 2


def test_the_smallest_budget_holds_for_all(make_run):
    runs = [make_run("A", "p", [10, 9, 0]), make_run("B", "p", [10, 9], budget=2)]
    assert np.isinf(Comparison(runs).evaluations).all()


def test_instances_that_a_solver_lacks_are_left_out(worked_case):
    comparison = Comparison(worked_case[:-1], 0.1)
    assert (comparison.instances, comparison.left_out) == ([("p", 0), ("q", 0)], 1)


def test_a_run_stopped_at_a_looser_target_is_not_called_unsolved(make_run):
    with pytest.raises(ValueError, match="stopped early"):
        Comparison([make_run("A", "p", [10, 0.5], status="target")], 1e-3)


def test_runs_of_different_versions_of_a_problem_are_not_compared(make_run):
    with pytest.raises(ValueError, match="different versions of p"):
        Comparison([make_run("A", "p", [10]), make_run("B", "p", [10], problem_digest="edited")])


@given(st.lists(st.lists(st.floats(0, 10), min_size=1, max_size=6), min_size=6, max_size=6))
def test_a_tighter_tau_never_solves_sooner_and_profiles_end_at_the_share_solved(values):
    def run(index, f):
        heading = ["AB"[index % 2], {}, f"p{index // 2}", "", 1, 0.0, 10.0, 0.0, 0, 6, "finished", "", ""]
        return Run(*heading, 0.0, 0.0, np.array(f), *np.zeros((3, len(f))))

    runs = [run(index, f) for index, f in enumerate(values)]
    loose, tight = Comparison(runs, 0.5), Comparison(runs, 0.1)
    assert (tight.evaluations >= loose.evaluations).all()
    for solver in "AB":
        for profile in (loose.data_profile(), loose.performance_profile()):
            assert profile[solver][1].max(initial=0) == pytest.approx(loose.share_solved(solver))
