import itertools

import pytest

from bowl_problem import bowl
from madssearch import minimize


@pytest.mark.parametrize("error", [OSError("licence server"), KeyboardInterrupt(), StopIteration()])
def test_an_exception_reaches_the_caller_with_the_run_and_leaves_nothing(error, nomad_children, scratch):
    calls = itertools.count(1)

    def fun(x):
        if next(calls) == 13:
            assert len(nomad_children()) == 1 and any(scratch.iterdir())
            raise error
        return bowl(x)

    with pytest.raises(type(error)) as caught:
        minimize(fun, [0, 0], search="none")
    assert caught.value is error
    assert error.result.nfev == 12 and error.result.fun == error.result.history.f.min()
    assert not nomad_children() and not any(scratch.iterdir())
