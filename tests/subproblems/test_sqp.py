import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from madssearch.models.local.quadratic import QuadraticModel
from madssearch.subproblems.sqp import Domain, Subproblem

seeds = st.integers(0, 2**16)


@given(seeds, st.sampled_from([0.0, 0.25]))
def test_the_trust_region_step_is_as_good_as_brute_force(seed, grid):
    rng = np.random.default_rng(seed)
    target, normal, points = 2 * rng.normal(size=2), rng.normal(size=2), rng.normal(size=(9, 2))

    def outputs(u):
        return np.column_stack([((u - target) ** 2).sum(axis=1), u @ normal + 0.3 * (u**2).sum(axis=1) - 0.4])

    box = np.ones(2)
    domain = Domain(1.0, -box, box, np.array([grid, 0]), np.array([[0.0, 1.0]]), np.array([0.6]))
    problem = Subproblem(QuadraticModel(points, outputs(points)), 2)
    step = problem.solve(domain)

    def allowed(u):
        in_ball = (u[:, domain.grid == 0] ** 2).sum(axis=1) <= 1 + 1e-5
        return in_ball & (u[:, 1] <= 0.6 + 1e-5) & (outputs(u)[:, 1] <= 1e-5)

    first = np.linspace(-1, 1, 9 if grid else 201)
    candidates = np.stack(np.meshgrid(first, np.linspace(-1, 1, 201)), axis=-1).reshape(-1, 2)
    assert allowed(step.point[None])[0] and (not grid or step.point[0] % grid == 0)
    assert outputs(step.point[None])[0, 0] <= outputs(candidates[allowed(candidates)])[:, 0].min() + 1e-5
    if not grid:
        assert outputs(problem.back_off(step, np.array([0.01]))[None])[0, 1] <= -0.01 + 1e-6
