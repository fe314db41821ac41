import numpy as np
import pytest

from madssearch_problems.fits import FITS


@pytest.mark.parametrize("fit", FITS, ids=lambda fit: fit.name)
def test_the_best_fit_lies_near_the_truth_and_leaves_the_stated_scatter(fit):
    best, problem = fit.best(0), fit.problem()
    residuals, steps = problem.residuals(best), np.diag(1e-6 * best)
    changes = np.transpose(
        [problem.residuals(best + step) - problem.residuals(best - step) for step in steps]
    )
    assert fit.jacobian(best) * best == pytest.approx(changes / 2e-6, rel=1e-5, abs=1e-5)
    assert np.linalg.norm(fit.jacobian(best) @ (best - fit.truth)) < 4.5 * fit.sigma
    assert problem.best_known == pytest.approx(residuals @ residuals)
    assert np.sqrt(problem.best_known / (residuals.size - best.size)) == pytest.approx(fit.sigma, rel=0.4)
