import numpy as np
import pytest

from madssearch.models.cholesky import Cholesky

RNG = np.random.default_rng(0)
COLUMNS, VALUES = RNG.normal(size=(6, 9)), RNG.normal(size=(6, 2))


@pytest.mark.parametrize("ridge", [0.0, 0.5, np.arange(6.0)])
def test_everything_matches_numpy(ridge):
    given = COLUMNS @ COLUMNS.T
    cholesky, matrix = Cholesky(given, ridge), given + ridge * np.eye(6)
    assert cholesky.is_exact and np.array_equal(given, COLUMNS @ COLUMNS.T)
    np.testing.assert_allclose(cholesky.solve(VALUES), np.linalg.solve(matrix, VALUES))
    np.testing.assert_allclose(cholesky.inverse(), np.linalg.inv(matrix))
    np.testing.assert_allclose(np.linalg.cholesky(matrix) @ cholesky.whiten(VALUES), VALUES)
    np.testing.assert_allclose(cholesky.inverse_factor @ VALUES, cholesky.whiten(VALUES))
    assert 2 * cholesky.half_log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])


def test_a_matrix_that_rounding_made_indefinite_is_repaired_with_little_change():
    matrix = COLUMNS.T @ COLUMNS - 1e-11 * np.eye(9)
    cholesky, values = Cholesky(matrix), matrix @ np.ones(9)
    assert not cholesky.is_exact
    np.testing.assert_allclose(matrix @ cholesky.solve(values), values, atol=1e-7)


@pytest.mark.parametrize("entry", [0.0, -1.0, np.nan])
def test_a_matrix_beyond_repair_is_flagged_and_gives_finite_numbers(entry):
    cholesky = Cholesky(np.full((6, 6), entry))
    assert not cholesky.is_exact and np.isfinite(cholesky.solve(VALUES)).all()
