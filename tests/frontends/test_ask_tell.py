import numpy as np
import pytest

from bowl_problem import BOX, bowl, constrained
from madssearch import Optimizer, minimize


@pytest.mark.parametrize("batch_size", [1, 3])
def test_ask_and_tell_give_the_run_of_minimize_in_any_order(batch_size, nomad_children):
    options = {"bounds": BOX, "max_evals": 50, "batch_size": batch_size, "search": ["quadratic"]}
    optimizer = Optimizer([0, 0], **options)
    while not optimizer.done:
        batch = []
        while (x := optimizer.ask()) is not None:
            batch.append(x)
        for x in reversed(batch):
            optimizer.tell(x, *constrained(x))
    assert not nomad_children()
    np.testing.assert_array_equal(
        optimizer.result().history.x, minimize(constrained, [0, 0], **options).history.x
    )


def test_a_slip_in_tell_can_be_corrected():
    with Optimizer([0, 0], max_evals=2) as optimizer:
        x = optimizer.ask()
        with pytest.raises(ValueError, match="not a point from ask"):
            optimizer.tell(x + 1, 1.0)
        optimizer.tell(x, constrained(x))
        x = optimizer.ask()
        with pytest.raises(ValueError, match="from 1 to 0"):
            optimizer.tell(x, bowl(x))
        optimizer.tell(x, constrained(x))
        assert optimizer.done and optimizer.result().nfev == 2


def test_ask_and_tell_resume_from_a_journal(tmp_path):
    def session(count):
        with Optimizer([0, 0], bounds=BOX, max_evals=20, journal=tmp_path / "run.csv") as optimizer:
            for _ in range(count):
                x = optimizer.ask()
                optimizer.tell(x, constrained(x))
        return optimizer.result().history.x

    session(7)
    np.testing.assert_array_equal(
        session(13), minimize(constrained, [0, 0], bounds=BOX, max_evals=20).history.x
    )
