"""What the default search buys with spare workers."""

import numpy as np
import pytest

import madssearch_problems
from madssearch import Optimizer


def batches(fun, x0, batch_size, **options):
    asked = []
    with Optimizer(x0, batch_size=batch_size, **options) as optimizer:
        while not optimizer.done:
            asked.append([x for _ in range(batch_size) if (x := optimizer.ask()) is not None])
            for x in asked[-1]:
                optimizer.tell(x, fun(x))
    return asked


def test_batches_are_full_and_each_fourfold_saves_rounds():
    problem = madssearch_problems.get("crescent")
    runs = {size: batches(problem.fun, problem.x0, size, f_target=-8.99) for size in (1, 4, 16, 64)}
    assert all(np.mean([len(batch) for batch in run]) > 0.85 * size for size, run in runs.items())
    one, four, sixteen, many = map(len, runs.values())
    assert four < 0.6 * one and sixteen < 0.7 * four and many <= sixteen


def test_the_first_batch_buys_the_curvature():
    rng = np.random.default_rng(0)
    mixing, target = rng.normal(size=(6, 6)) + 2 * np.eye(6), rng.uniform(-0.3, 0.3, 6)
    options = {"bounds": [(-5, 5)] * 6, "f_target": 1e-4}
    assert len(batches(lambda x: ((mixing @ (x - target)) ** 2).sum(), np.zeros(6), 32, **options)) == 2


def test_a_ladder_of_steps_covers_a_long_way_in_few_rounds():
    run = batches(lambda x: np.hypot(1, np.linalg.norm(x - 200)), np.ones(3), 16, f_target=30)
    assert len(run) <= 5


@pytest.mark.parametrize(
    ("options", "scouts"), [({"max_evals": 192}, True), ({"max_evals": 192, "xtol": 1e-9}, False)]
)
def test_surplus_workers_look_all_over_the_box_if_the_run_may_restart(options, scouts):
    last = batches(lambda x: float((x - 3.3) @ (x - 3.3)), [3, 3], 64, bounds=[(-5, 5)] * 2, **options)[1]
    assert ((np.array(last) < 0).all(axis=1).sum() > 4) == scouts
