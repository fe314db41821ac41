"""What all three global searches promise, through the real loop."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from madssearch import GlobalLocalSearch, RBFSearch, SparseGridSearch, minimize

SEARCHES = {
    "rbf": RBFSearch(),
    "kr-pb": GlobalLocalSearch(),
    "rbf-pb": GlobalLocalSearch("rbf"),
    "sparse-grid": SparseGridSearch(),
}
every_search = pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)
SQUARE = [(-1, 1), (-1, 1)]
TRAP = [-0.6, -0.5]


def two_wells(x):
    """0 at the bottom of the trap, and -1 at (0.6, 0.45)."""
    return min(8 * ((x - TRAP) ** 2).sum(), 8 * ((x - [0.6, 0.45]) ** 2).sum() - 1)


def bowl(x):
    return ((x - 0.3) ** 2).sum()


def test_the_poll_alone_stays_in_the_trap():
    assert minimize(two_wells, TRAP, bounds=SQUARE, search="none", max_evals=150).fun == 0


@every_search
def test_it_leaves_the_trap(search):
    assert (
        minimize(two_wells, TRAP, bounds=SQUARE, search=search, max_evals=150, f_target=-0.999).fun <= -0.999
    )


@every_search
def test_it_finds_a_small_feasible_disc_and_the_optimum_on_its_edge(search):
    def disc(x):
        return x.sum(), [((x - 0.5) ** 2).sum() - 0.02]

    result = minimize(disc, TRAP, bounds=SQUARE, search=search, max_evals=200, f_target=0.802)
    assert result.maxcv == 0 and result.fun <= 0.802


@every_search
def test_it_solves_a_mixed_integer_problem_within_its_linear_constraint(search):
    def mixed(x):
        return ((x - [7.2, 6.9, 0.4]) ** 2).sum(), [x[0] - x[1] - 3]

    result = minimize(
        mixed,
        [0, 0, 0],
        bounds=[(0, 10), (0, 10), (-1, 1)],
        integrality=[1, 1, 0],
        constraints=LinearConstraint([[1, 1, 0]], ub=9),
        search=search,
        max_evals=200,
        f_target=13.251,
    )
    x = result.history.x
    assert result.x[:2].tolist() == [5, 4] and result.fun <= 13.251
    assert not (x[:, :2] % 1).any() and x[:, :2].sum(axis=1).max() <= 9


@every_search
def test_it_works_round_failures(search):
    def fragile(x):
        return np.nan if abs(x[0]) < 0.3 or x[1] > 0.8 else two_wells(x)

    result = minimize(fragile, TRAP, bounds=SQUARE, search=search, max_evals=200, f_target=-0.99)
    assert result.fun <= -0.99 and result.history.failed.any()


@every_search
def test_it_fills_batches_with_distinct_points(search):
    sizes = []

    def count(state):
        for move in search(state):
            if isinstance(move, np.ndarray):
                sizes.append(len(np.unique(move, axis=0)))
            yield move

    result = minimize(two_wells, TRAP, bounds=SQUARE, search=count, batch_size=4, max_evals=80)
    assert max(sizes) == np.median(sizes) == 4
    assert result.fun < -0.9


@every_search
def test_it_takes_results_that_come_late(search):
    def uneven(x):
        time.sleep(0.01 * abs(np.sin(50 * x.sum())))
        return two_wells(x)

    with ThreadPoolExecutor(4) as pool:
        options = {"workers": pool, "asynchronous": True, "f_target": -0.9}
        assert minimize(uneven, TRAP, bounds=SQUARE, search=search, max_evals=400, **options).fun <= -0.9


@every_search
def test_it_resumes_from_a_journal_as_if_never_stopped(search, tmp_path):
    paid = []

    def run(max_evals, **options):
        def counted(x):
            paid.append(x)
            return two_wells(x)

        return minimize(counted, TRAP, bounds=SQUARE, search=search, max_evals=max_evals, **options)

    run(25, journal=tmp_path / "run.jsonl")
    resumed = run(45, journal=tmp_path / "run.jsonl")
    assert len(paid) == 45
    assert np.array_equal(resumed.history.x, run(45).history.x)


@every_search
def test_it_restarts_until_the_budget_is_spent_and_still_polishes_the_best_point(search):
    values = []

    def watch(state):
        values.append(state.history.f[state.incumbent])

    result = minimize(
        lambda x: np.cosh(x[0] - 0.3), [0], bounds=[(-1, 1)], search=[watch, search], max_evals=150
    )
    # Only a restart can make the incumbent worse.
    assert result.nfev == 150 and (np.diff(values) > 0).any()
    assert result.x == pytest.approx(0.3, abs=1e-4)


@every_search
def test_without_a_budget_the_run_ends_at_convergence(search):
    result = minimize(bowl, [0], bounds=[(-1, 1)], search=search, xtol=1e-4)
    assert result.nfev < 200 and result.x == pytest.approx(0.3, abs=1e-3)


@every_search
def test_a_small_grid_is_used_up_without_repeats(search):
    result = minimize(bowl, [2, 2], bounds=[(0, 2)] * 2, integrality=[1, 1], search=search, max_evals=50)
    assert result.nfev <= 9 and result.x.tolist() == [0, 0]


@every_search
def test_a_constant_objective_and_a_fixed_variable_do_no_harm(search):
    result = minimize(lambda x: 1.0, [0, 2, 0], bounds=[(-1, 1), (2, 2), (0, 1)], search=search, max_evals=60)
    assert result.nfev == 60 and (result.history.x[:, 1] == 2).all()


@every_search
def test_units_do_not_matter(search):
    units = np.array([1e-14, 1e9])
    result = minimize(
        lambda x: 1e-15 * two_wells(x / units),
        TRAP * units,
        bounds=SQUARE * units[:, None],
        search=search,
        max_evals=150,
        f_target=-0.999e-15,
    )
    assert result.fun <= -0.999e-15


@pytest.mark.parametrize("name", ["rbf", "global-local", "sparse-grid", "design"])
def test_missing_bounds_are_named_before_any_evaluation(name):
    with pytest.raises(ValueError, match=rf"'{name}'.*bounds for x\[1\]$"):
        minimize(pytest.fail, [0, 0], bounds=[(0, 1), (0, None)], search=name)


@pytest.mark.parametrize(
    "search",
    [
        RBFSearch("gutmann", "thin-plate", "maximin", points=6),
        RBFSearch("cors", "multiquadric", "symmetric", points=6),
        RBFSearch("qualsolve", "gaussian", "factorial", points=6),
        RBFSearch(kernel="linear", design="imse", points=6),
    ],
    ids=lambda search: search.merit,
)
def test_each_merit_kernel_and_design_leaves_the_trap(search):
    result = minimize(two_wells, TRAP, bounds=SQUARE, search=search, max_evals=200, f_target=-0.99)
    assert result.fun <= -0.99


@pytest.mark.parametrize("linear", [[], LinearConstraint(np.ones((1, 10)), ub=4)], ids=["free", "linear"])
def test_rbf_solves_a_binary_problem(linear):
    wanted = np.array([1, 0, 0, 1, 0, 1, 0, 0, 0, 1])
    options = {"bounds": [(0, 1)] * 10, "integrality": [1] * 10, "constraints": linear, "f_target": 0}
    assert (
        minimize(lambda x: np.abs(x - wanted).sum(), [0] * 10, search="rbf", max_evals=80, **options).fun == 0
    )
