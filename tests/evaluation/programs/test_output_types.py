import numpy as np

from madssearch import Executable


def test_output_types_come_in_any_order(script):
    program = Executable(script("echo 1 tag 0 3 4 5 6"), "pb EXTRA_O CNT_EVAL EB OBJ CSTR EQPB")
    outputs = program([0])
    assert (outputs.f, outputs.counted, program.unrelaxable) == (4, False, (1,))
    np.testing.assert_allclose(outputs.c, [1, 3, 5, 6 - 1e-6, -6 - 1e-6], rtol=1e-12)


def test_a_failed_run_may_ask_not_to_be_counted(script):
    outputs = Executable(script("echo 0 Inf; exit 1"), "CNT_EVAL OBJ PB")([0])
    assert outputs.failed and not outputs.counted
