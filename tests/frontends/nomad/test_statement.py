import numpy as np
import pytest

INF = np.inf
THREE = "DIMENSION 3\n"


@pytest.mark.parametrize(
    ("lines", "starts"),
    [
        ("X0 * 0.0\nX0 0 5.0\nX0 1 * 1.0\nX0 1 0 -5.0", [[5, 0, 0], [-5, 1, 1]]),
        ("X0 0 (0 0 0)\nX0 1 (0 1 2)", [[0, 0, 0], [0, 1, 2]]),
        ("X0 (1 2 3)\nX0 (4 5 6)", [[1, 2, 3], [4, 5, 6]]),
        ("X0 0-1 7\nFIXED_VARIABLE 2 8", [[7, 7, 8]]),
        ("X0 column.txt", [[1, 2, 3]]),
        ("X0 '2 points.txt'", [[1, 2, 3], [4, 5, 6]]),
    ],
)
def test_starts_come_inline_or_in_files(job, folder, lines, starts):
    (folder / "column.txt").write_text("1\n2\n3")
    (folder / "2 points.txt").write_text("1 2 3\r\n\r\n4 5 6\r\n", encoding="utf-16")
    assert job(THREE + lines).problem.starts.tolist() == starts


def test_types_grids_and_fixed_variables_shape_the_problem(job):
    read = job(
        "DIMENSION 5\nX0 ( 1 1 0.5 4 5 )\nBB_INPUT_TYPE ( I B R R R )\nGRANULARITY 2 0.25\n"
        "FIXED_VARIABLE 3-4\nMAX_BB_EVAL 1e3\nBB_OUTPUT_TYPE PB EB OBJ"
    )
    assert read.problem.granularity.tolist() == [1, 1, 0.25, 0, 0]
    assert read.problem.lower.tolist() == [-INF, 0, -INF, 4, 5]
    assert read.problem.upper.tolist() == [INF, 1, INF, 4, 5]
    assert (read.settings.max_evals, read.problem.unrelaxable) == (1000, (1,))


@pytest.mark.parametrize(
    ("line", "scale"),
    [("INITIAL_FRAME_SIZE 3", 3), ("INITIAL_POLL_SIZE * r0.25", 5), ("INITIAL_MESH_SIZE * 2", 2 * 3**0.5)],
)
def test_the_first_frame_can_be_set(job, line, scale):
    problem = job(f"{THREE}X0 * 1\nLOWER_BOUND * 0\nUPPER_BOUND * 20\n{line}").problem
    np.testing.assert_allclose(problem.scale, scale)


def test_the_first_hypercube_has_a_point_in_every_slice(job):
    starts = job(f"{THREE}X0 * 1\nLOWER_BOUND * 0\nUPPER_BOUND * 8\nLH_SEARCH 8 0").problem.starts
    assert starts[0].tolist() == [1, 1, 1]
    assert np.sort(np.floor(starts[1:]), axis=0).T.tolist() == [list(range(8))] * 3
