import numpy as np

from bowl_problem import BOX, bowl, constrained
from madssearch import minimize


def test_a_function_that_misbehaves_does_not_change_the_run(capsys):
    def unruly(x):
        outputs = constrained(x)
        print("running")
        minimize(bowl, x, search="none", max_evals=3)
        x[:] = 99
        return outputs

    wild, tame = (minimize(fun, [0, 0], bounds=BOX, max_evals=8) for fun in (unruly, constrained))
    np.testing.assert_array_equal(wild.history.x, tame.history.x)
    assert capsys.readouterr().out == "running\n" * 8
