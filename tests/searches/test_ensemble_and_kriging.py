import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, rosen
from scipy.spatial.distance import pdist
from sklearn.linear_model import Ridge
from sklearn.svm import SVR
from sklearn.tree import ExtraTreeRegressor

from madssearch import EnsembleSearch, KrigingSearch, minimize
from madssearch.models.kriging import likeliest_correlation
from madssearch.searches.uncertainty.surrogate_step import surrogate_step
from madssearch.subproblems.criteria import Gaussian
from madssearch.subproblems.formulations import FORMULATIONS, Formulation
from madssearch.subproblems.solver import Effort

BOX = [(-3, 3)] * 2
BEST = 6 - 2 * np.sqrt(5)
both = pytest.mark.parametrize("search", ["ensemble", "kriging"])


def nearest_in_disc(x):
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 2, [x @ x - 1]


def solve(search, fun=nearest_in_disc, x0=(-0.5, -0.3), **options):
    options = {"bounds": BOX, "max_evals": 100, "f_target": BEST + 5e-3, **options}
    return minimize(fun, x0, search=search, **options)


def sources_of_improvements(history):
    f = np.where(history.maxcv == 0, history.f, np.inf)
    return list(history.source[1:][f[1:] < np.minimum.accumulate(f)[:-1]])


def assert_solved_by(search, result):
    assert result.maxcv == 0
    assert nearest_in_disc(result.x)[0] <= BEST + 5.1e-3
    assert getattr(search, "name", search) in sources_of_improvements(result.history)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("uncertainty", ["smooth", "nonsmooth", "kriging"])
def test_every_formulation_solves_a_constrained_problem_by_its_own_successes(formulation, uncertainty):
    is_kriging = uncertainty == "kriging"
    search = (
        KrigingSearch(formulation, 0.01) if is_kriging else EnsembleSearch(formulation, 0.01, uncertainty)
    )
    assert_solved_by(search, solve(search))


@pytest.mark.parametrize(
    "options",
    [
        {"weighting": "total"},
        {"weighting": "best"},
        {"weighting": "power"},
        {"formulation": "SP4", "uncertainty": "smooth", "constraint_uncertainty": "nonsmooth"},
        {"members": ["polynomial", "svr"]},
    ],
    ids=str,
)
def test_ensemble_options_solve_it_too(options):
    assert_solved_by("ensemble", solve(EnsembleSearch(**options)))


def test_a_random_regressor_leaves_itself_and_the_global_random_state_alone():
    tree = ExtraTreeRegressor()
    before = np.random.get_state()[1:3]  # noqa: NPY002
    first, second = (solve(EnsembleSearch(members=[tree, Ridge()]), max_evals=8) for _ in range(2))
    assert "ensemble" in first.history.source
    np.testing.assert_array_equal(first.history.x, second.history.x)
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002
    assert tree.random_state is None
    assert not hasattr(tree, "tree_")


@both
def test_an_infeasible_start_without_bounds(search):
    assert_solved_by(search, solve(search, x0=[-7.0, 9.0], bounds=None))


@both
@pytest.mark.parametrize(("f_scale", "c_scale", "offset"), [(1e-15, 1e15, 0), (1e15, 1e-15, 0), (1, 1, 1e6)])
def test_units_and_offsets_do_not_matter(search, f_scale, c_scale, offset):
    def fun(x):
        f, c = nearest_in_disc(x)
        return f * f_scale + offset, [c[0] * c_scale]

    assert_solved_by(search, solve(search, fun, max_evals=50, f_target=(BEST + 5e-3) * f_scale + offset))


@both
def test_failures_next_to_the_optimum_do_not_stop_it(search):
    result = solve(search, lambda x: np.nan if x[0] > 0.91 or x[1] > 0.6 else nearest_in_disc(x))
    assert result.history.failed.any()
    assert_solved_by(search, result)


@both
def test_a_pass_fail_constraint_steers_it(search):
    def fun(x):
        f, c = nearest_in_disc(x)
        return f, [float(c[0] > 0)]

    result = solve(search, fun, unrelaxable=[0], f_target=BEST + 0.1)
    assert result.fun <= BEST + 0.1
    assert search in sources_of_improvements(result.history)


@both
@pytest.mark.parametrize("constraints", [[], [-1.0], [1.0]])
def test_constant_outputs_are_left_to_the_poll(search, constraints):
    result = solve(search, lambda x: (0.1, constraints), max_evals=15, f_target=None)
    assert set(result.history.source) == {"start", "poll"}


@both
def test_integers_and_linear_constraints_are_part_of_the_subproblem(search):
    result = minimize(
        lambda x: ((x - [7.3, 6.0, 6.0]) ** 2).sum(),
        [0, 0, 0],
        bounds=[(0, 20)] * 3,
        constraints=LinearConstraint([[0, 1, 2]], ub=8),
        integrality=[True, False, False],
        search=search,
        max_evals=50,
        f_target=20.091,
    )
    np.testing.assert_allclose(result.x, [7, 4, 2], atol=0.05)


@both
def test_batches_are_full_of_distinct_points(search):
    batches = []

    def watched(state):
        for item in {"ensemble": EnsembleSearch, "kriging": KrigingSearch}[search]()(state):
            if isinstance(item, np.ndarray):
                batches.append(item)
            yield item

    assert_solved_by("watched", solve(watched, batch_size=4))
    assert np.median([len(batch) for batch in batches]) == 4
    assert all((pdist(batch) > 0).all() for batch in batches)


@both
def test_fifty_variables_and_a_hundred_constraints(search):
    rng = np.random.default_rng(0)
    matrix, points = rng.normal(size=(100, 50)), rng.normal(0, 0.02, (102, 50))

    def fun(x):
        return x.sum(), matrix @ x - 1

    initial = [(x, fun(x)) for x in points]
    result = minimize(fun, points[0], bounds=[(-1, 1)] * 50, search=search, initial=initial, max_evals=5)
    assert result.maxcv == 0
    assert result.fun < points.sum(axis=1).min() - 1


def test_the_training_set_is_the_nearest_good_points_however_long_the_history():
    points = np.random.default_rng(0).uniform(-3, 3, (2000, 2))
    f = np.where(np.arange(2000) % 3, (points**2).sum(axis=1), np.nan)
    samples = []

    def search(state):
        return surrogate_step(state, samples.append, Formulation("SP1", 0, Gaussian()), Effort())

    solve(search, lambda x: x @ x, initial=(points, f), max_evals=2, f_target=None)
    assert 6 <= len(samples[0].x) <= 12
    assert np.isfinite(samples[0].y).all()
    assert np.ptp(samples[0].x, axis=0).max() < 2


def test_kriging_refits_its_correlation_rarely_and_from_the_last_one(monkeypatch):
    starts, results = [], []

    def recorded(x, y, start, *rest):
        starts.append(start)
        results.append(likeliest_correlation(x, y, start, *rest))
        return results[-1]

    monkeypatch.setattr("madssearch.searches.uncertainty.kriging.likeliest_correlation", recorded)
    result = solve("kriging", rosen, max_evals=50, f_target=None)
    assert 2 < len(starts) < np.count_nonzero(result.history.source == "kriging") / 3
    assert starts == [None, *results[:-1]]


@settings(max_examples=6)
@given(st.sampled_from([EnsembleSearch, KrigingSearch]), st.sampled_from(FORMULATIONS), st.integers(0, 99))
def test_points_keep_to_the_bounds_and_grids_on_any_landscape(kind, formulation, seed):
    waves = np.random.default_rng(seed).normal(size=(3, 3))

    def fun(x):
        f, *c = np.round(np.sin(waves @ x), 1)
        return f, c

    options = {"bounds": [(-2, 3)] * 3, "granularity": [0, 0.25, 1], "max_evals": 20, "seed": seed}
    x = minimize(fun, [0, 0, 0], search=kind(formulation, 1), **options).history.x
    assert len(np.unique(x, axis=0)) == len(x) <= 20
    assert ((x >= -2) & (x <= 3)).all()
    np.testing.assert_array_equal(x[:, 1:] % [0.25, 1], 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulation": "sp3"}, "did you mean 'SP3'"),
        ({"lam": -1}, "lam must be"),
        ({"lam": np.nan}, "lam must be"),
        ({"uncertainty": "non-smooth"}, "did you mean 'nonsmooth'"),
        ({"constraint_uncertainty": 3}, "unknown constraint_uncertainty"),
        ({"weighting": "selct"}, "did you mean 'select'"),
        ({"members": []}, "members is empty"),
        ({"members": "svm"}, "did you mean 'svr'"),
        ({"members": [Ridge]}, "such as Ridge()"),
        ({"members": [SVR(kernel="rfb")]}, "cannot fit.*kernel"),
    ],
)
def test_bad_options_are_named_before_any_evaluation(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(EnsembleSearch(**options), lambda x: pytest.fail("evaluated"))
