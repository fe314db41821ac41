import json
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import madssearch

QUIET = ["BB_OUTPUT_TYPE OBJ PB", "DISPLAY_DEGREE 0"]


class Bowl:
    """The nearest point to (1, 2) with x + y <= limit."""

    def __init__(self, limit=2):
        self.limit, self.points, self.values = limit, [], []

    def __call__(self, point):
        x, y = (point.get_coord(i) for i in range(point.size()))
        self.points.append((x, y))
        self.values.append((x - 1) ** 2 + (y - 2) ** 2)
        point.setBBO(f"{self.values[-1]} {x + y - self.limit}".encode())
        return 1


def optimize(bb, *lines, x0=(-1, -1), search="none", **more):
    return madssearch.optimize(bb, x0, [-5, -5], [5, 5], [*QUIET, *lines], search=search, **more)


SCRIPT = """
import json, sys
import PyNomad

def bb(x):
    calls.append([x.get_coord(0), x.get_coord(1)])
    x.setBBO(f"{(x.get_coord(0) - 1) ** 2 + (x.get_coord(1) - 2) ** 2} {sum(calls[-1]) - 2}".encode())
    return 1

calls = []
lines = ["BB_OUTPUT_TYPE OBJ PB", "DISPLAY_DEGREE 0", "MAX_BB_EVAL 40", "CACHE_FILE cache.txt"]
result = PyNomad.optimize(bb, [-1, -1], [-5, -5], [5, 5], lines)
print(json.dumps([result, calls]))
"""


def test_results_and_caches_pass_between_the_real_pynomad_and_ours(tmp_path, monkeypatch):
    def real():
        printed = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True, timeout=120)
        return json.loads(printed.splitlines()[-1])

    monkeypatch.chdir(tmp_path)
    theirs, their_calls = real()
    bowl = Bowl()
    ours = optimize(bowl, "MAX_BB_EVAL 40", "CACHE_FILE cache.txt")
    assert set(ours) == {*theirs, "x_best", "f_best", "h_best"}
    assert all(type(ours[key]) is type(value) for key, value in theirs.items())
    assert np.shape(ours["x_best_feas_bbo"])[1:] == np.shape(theirs["x_best_feas_bbo"])[1:] == (1,)
    assert (ours["run_flag"], ours["nb_evals"]) == (theirs["run_flag"], theirs["nb_evals"])
    assert ours["f_best"] <= float(theirs["x_best_feas_bbo"][0][0].split()[0])
    assert not {*bowl.points} & {*map(tuple, their_calls)}

    (tmp_path / "cache.txt").unlink()
    optimize(bowl, "MAX_BB_EVAL 3", "CACHE_FILE cache.txt")
    assert [-1, -1] in their_calls and [-1, -1] not in real()[1]


def test_the_problem_may_come_in_lines_which_stay_unchanged(capfd):
    lines = [*QUIET, "DIMENSION 2", "X0 * 0", "UPPER_BOUND * 1.25", "MAX_BB_EVAL 5", "MAX_BB_EVAL 80"]
    before = list(lines)
    result = madssearch.optimize(Bowl(), [], [], [], lines)
    assert result["x_best"] == result["x_single_best"] == pytest.approx([0.75, 1.25], abs=0.05)
    assert result["x_best_feas"][0] == result["x_best"] and result["h_best"] == 0
    assert lines == before and capfd.readouterr() == ("", "")


def test_block_callbacks_get_blocks_and_may_fail_some_points():
    bowl, sizes, cheap = Bowl(), [], Bowl()

    def block(points):
        sizes.append(points.size())
        return [bowl(points.get_x(k)) and k != 1 for k in range(points.size())]

    def surrogate(points):
        return [cheap(points.get_x(k)) for k in range(points.size())]

    with pytest.warns(UserWarning, match="returned False"):
        result = optimize(block, "BB_MAX_BLOCK_SIZE 3", "MAX_BB_EVAL 20", fSurrogate=surrogate)
    assert (max(sizes), sum(sizes), result["nb_evals"]) == (3, 20, 20)
    # The first block is the start and its neighbours; every later point comes from a poll.
    assert {*bowl.points[3:]} <= {*cheap.points}


@pytest.mark.parametrize(
    ("limit", "lines", "flag"),
    [
        (9, ["MIN_FRAME_SIZE * 0.01"], 1),
        (9, ["F_TARGET 5"], 1),
        (9, ["MAX_ITERATIONS 2"], 0),
        (-99, ["MIN_MESH_SIZE * 0.01"], -1),
        (-99, ["MAX_BB_EVAL 5"], -2),
        (9, ["MAX_TIME 1e-9"], -4),
        (-3, ["STOP_IF_FEASIBLE yes"], -6),
        (-3, ["STOP_IF_PHASE_ONE_SOLUTION yes", "BB_OUTPUT_TYPE OBJ EB"], -6),
    ],
)
def test_each_stopping_parameter_has_pynomads_flag(limit, lines, flag):
    bowl = Bowl(limit)
    result = optimize(bowl, "MAX_BB_EVAL 500", *lines)
    assert result["run_flag"] == flag and result["nb_evals"] < 200
    assert result["h_best"] == max(sum(result["x_best"]) - limit, 0) ** 2
    if flag == -6:
        assert [sum(point) <= limit for point in bowl.points].index(True) == len(bowl.points) - 1


def test_a_blackbox_that_always_fails_gives_no_point():
    with pytest.warns(UserWarning, match="0 outputs, not 2"):
        result = optimize(lambda point: 1, "MAX_BB_EVAL 9")
    assert (result["run_flag"], result["x_best"], result["f_best"]) == (-3, [], np.inf)


def test_an_exception_in_the_callback_comes_out_with_the_run_so_far():
    bowl = Bowl()
    with pytest.raises(ZeroDivisionError) as caught:
        optimize(lambda point: bowl(point) / (4 - len(bowl.points)))
    assert caught.value.result.nfev == 3


def test_h_max_0_keeps_the_poll_away_from_large_violations():
    def reach(*lines):
        def slope(point):
            seen.append(point.get_coord(0))
            point.setBBO(f"{-seen[-1]} {seen[-1]}")
            return True

        seen = []
        result = madssearch.optimize(
            slope, [0], [-10], [10], [*QUIET, "MAX_BB_EVAL 12", *lines], search="none"
        )
        assert result["x_best"] == [0]
        return len([x for x in seen if x > 2])

    assert reach("H_MAX_0 0.01") == 0 < reach()


def test_searches_named_by_parameters_make_points():
    bowl = Bowl(9)
    optimize(bowl, "SPECULATIVE_SEARCH yes", "INITIAL_FRAME_SIZE 0.01", "MAX_BB_EVAL 6")
    first = np.argmax(np.array(bowl.values) < bowl.values[0])
    start, success, following = np.array(bowl.points)[[0, first, first + 1]]
    np.testing.assert_allclose(following - success, 4 * (success - start), atol=1e-4)

    for lines in (["LH_SEARCH 0 5", "MAX_BB_EVAL 6"], ["LH_EVAL 5"]):
        bowl = Bowl(9)
        optimize(bowl, *lines, x0=[1, 2])
        assert np.sort((np.array(bowl.points[-5:]) + 5) // 2, axis=0).T.tolist() == [[0, 1, 2, 3, 4]] * 2


def test_the_poll_takes_its_order_opportunism_and_directions_from_lines():
    bowl = Bowl(9)
    optimize(bowl, "EVAL_QUEUE_SORT LEXICOGRAPHICAL", "EVAL_OPPORTUNISTIC no", "MAX_ITERATIONS 1")
    assert len(bowl.points) == 5 and bowl.points[1:] == sorted(bowl.points[1:])
    lines = ["DIRECTION_TYPE ORTHO N+1 NEG", "EVAL_OPPORTUNISTIC no", "MAX_ITERATIONS 1"]
    assert optimize(Bowl(9), *lines, x0=[1, 2])["nb_evals"] == 4


def test_the_seed_decides_the_run_and_threads_do_not():
    def run(seed, pause):
        def slow(point):
            threads.add(threading.get_ident())
            time.sleep(pause * (point.get_coord(0) > 0))
            point.setBBO(f"{abs(point.get_coord(0) - 1) + abs(point.get_coord(1))} -1")
            return 1

        return optimize(slow, f"SEED {seed}", "MAX_BB_EVAL 15", "NB_THREADS_PARALLEL_EVAL 2")["x_best"]

    threads = set()
    assert run(1, 0) == run(1, 0.01) != run(2, 0)
    assert len(threads - {threading.get_ident()}) >= 2


def test_a_journal_resumes_a_script(tmp_path):
    bowl = Bowl()
    for budget in (5, 9):
        result = optimize(bowl, f"MAX_BB_EVAL {budget}", journal=tmp_path / "run.csv")
    assert result["nb_evals"] == len(bowl.points) == 9


@pytest.mark.parametrize(
    ("line", "more", "said"),
    [
        ("MAX_BBEVAL 5", {}, r"params\[2\].*did you mean 'MAX_BB_EVAL'"),
        ("BB_OUTPUT_TYPE OBJ OBJ\nF_TARGET 1", {}, "F_TARGET.*several objectives"),
        ("DIMENSION 3", {}, "have 2 values"),
        ("", {"x0": [1, 2, 3]}, "x0 has 3, lb has 2"),
        ("", {"x0": [np.nan, 0]}, "x0 must be"),
        ("", {"search": "autto"}, "did you mean 'auto'"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(line, more, said):
    bowl = Bowl()
    with pytest.raises(ValueError, match=said):
        optimize(bowl, line, **more)
    assert not bowl.points


def test_several_objectives_return_the_front_as_pynomad_does():
    seen = {}

    def bb(point):
        x, y = point.get_coord(0), point.get_coord(1)
        seen[x, y] = [x**2 + y**2, 1 - x, (x - 3) ** 2 + y**2]
        point.setBBO(" ".join(map(str, seen[x, y])))
        return 1

    lines = ["BB_OUTPUT_TYPE OBJ PB OBJ", "DMULTIMADS_OPTIMIZATION yes", "MAX_BB_EVAL 25"]
    with pytest.warns(UserWarning, match="DMULTIMADS_OPTIMIZATION.* In its place, madssearch.pareto with"):
        result = optimize(bb, *lines, search="auto")
    feasible = {x: (f1, f2) for x, (f1, c, f2) in seen.items() if c <= 0}
    front = [
        x
        for x, f in feasible.items()
        if not any(g != f and max(np.subtract(g, f)) <= 0 for g in feasible.values())
    ]
    assert 3 < len(front) < len(feasible) and sorted(map(tuple, result["x_best_feas"])) == sorted(front)
    for x, [printed] in zip(result["x_best_feas"], result["x_best_feas_bbo"], strict=True):
        assert list(map(float, printed.split())) == seen[tuple(x)]
    assert (result["f_single_best"], result["run_flag"]) == (min(feasible.values())[0], 0)


def _half_plane(point):
    x, y = point.get_coord(0), point.get_coord(1)
    point.setBBO(f"{(x - 0.3) ** 2 + y**2} {y + 0.2}")
    return 1


@pytest.mark.parametrize("how", ["returns", "raises"])
def test_a_callback_sees_the_best_feasible_points_and_may_stop_the_run(how):
    seen = []

    def callback(block):
        seen.append([(block.get_x(i).getF(), block.get_x(i).getH()) for i in range(block.size())])
        if seen[-1][0][0] < 0.1 and how == "raises":
            raise StopIteration
        return seen[-1][0][0] < 0.1

    params = ["BB_OUTPUT_TYPE OBJ PB", "MAX_BB_EVAL 500", "DISPLAY_DEGREE 0"]
    result = madssearch.optimize(
        _half_plane, [1, 1], [-2, -2], [2, 2], params, search="none", callback=callback
    )
    assert result["run_flag"] == -5 and result["nb_evals"] < 200 and len(seen) > 1
    assert seen[-1][0][0] == result["f_best"] < 0.1 <= seen[-2][0][0]
    assert {h for block in seen for _, h in block} == {0}


@pytest.mark.parametrize(
    "lines", [["CAT_GROUP 0"], ["BB_INPUT_TYPE ( C R )"], ["BB_INPUT_TYPE 0 I", "CAT_GROUP 0-0"]]
)
def test_categorical_variables_in_nomads_syntax_give_the_run_of_minimize(lines):
    def fun(x):
        return [3, 9, 8, 1][int(x[0])] + (x[1] - 0.5) ** 2

    def blackbox(point):
        points.append([point.get_coord(0), point.get_coord(1)])
        point.setBBO(repr(fun(points[-1])))
        return 1

    points, params = [], [*lines, "MAX_BB_EVAL 12", "DISPLAY_DEGREE 0"]
    result = madssearch.optimize(blackbox, [0, 1], [0, -2], [3, 2], params, search="none")
    twin = madssearch.minimize(
        fun, [0, 1], bounds=[(0, 3), (-2, 2)], categorical=[0], max_evals=12, search="none"
    )
    assert result["x_best"][0] == 3 and points == twin.history.x.tolist()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("CAT_GROUP 2", r"params\[0\].*within 0-1"),
        ("CAT_GROUP 1", "finite bounds"),
        ("CATMADS_OPTIMIZATION yes", "needs CAT_GROUP"),
        ("NEIGHBORS_EXE near.exe", "any label may follow any other"),
    ],
)
def test_categorical_lines_that_cannot_be_met_are_refused(line, cause):
    with pytest.raises(ValueError, match=cause):
        madssearch.optimize(pytest.fail, [0, 1], [0, 0], [], [line, "UPPER_BOUND 0 3"])


@pytest.mark.parametrize(("most", "key", "count"), [(0, "nb_evals", 1), (3, "nb_iters", 3)])
def test_the_limit_on_iterations_holds_over_all_labels(most, key, count):
    params = ["CAT_GROUP 0", "BB_OUTPUT_TYPE OBJ PB", f"MAX_ITERATIONS {most}", "DISPLAY_DEGREE 0"]
    result = madssearch.optimize(_half_plane, [2, -1], [0, -2], [3, 2], params, search="none")
    assert (result[key], result["run_flag"]) == (count, 0)
