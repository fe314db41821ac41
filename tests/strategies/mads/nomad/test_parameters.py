import numpy as np
import pytest

import madssearch


@pytest.mark.parametrize(
    ("line", "points_per_poll"), [("DIRECTION_TYPE ORTHO 2N", 8), ("DIRECTION_TYPE ORTHO N+1 NEG", 5)]
)
def test_nomad_lines_reach_the_poll(line, points_per_poll):
    sizes = []
    madssearch.minimize(
        lambda x: float(x @ x),
        [0.0] * 4,
        search=lambda state: sizes.append(len(state.history)),
        max_evals=30,
        nomad=[line],
    )
    assert set(np.diff(sizes)) == {points_per_poll}


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("DIRECTION_TYPE user_poll", "USER_POLL is not supported"),
        ("DIRECTION_TYPE_SECONDARY_POLL USER_FREE_POLL", "USER_FREE_POLL is not supported"),
        ("DIRECTION_TYPE_SECONDARY_POLL CS", "coordinate search"),
        ("DIRECTION_TYPE CAT_FREE", "categorical"),
        ("DIRECTION_TYPE QR", "QR 2N"),
        ("VARIABLE_GROUP 0 1\nVARIABLE_GROUP 1 2", "variable 1 is in more than one group"),
        ("ANISOTROPY_FACTOR -1", "ANISOTROPY_FACTOR must be"),
        ("RHO -", "RHO must be a number"),
        ("NM_SEARCH yes\nNM_DELTA_E 1", "NM_DELTA_E must be above 1"),
        ("NM_SEARCH yes\nNM_DELTA_IC 0.5", "NM_DELTA_IC must be at most 0"),
        ("NM_SEARCH yes\nNM_DELTA_OC 2", "NM_DELTA_OC must be from 0 to 1"),
        ("QUAD_MODEL_SEARCH yes\nQUAD_MODEL_MAX_EVAL 0", "QUAD_MODEL_MAX_EVAL must be"),
        ("QUAD_MODEL_SEARCH yes\nQUAD_MODEL_SEARCH_SIMPLE_MADS yes", "exclude each other"),
        ("TRIAL_POINT_MAX_ADD_UP 9\nDIRECTION_TYPE SINGLE", "only with the one DIRECTION_TYPE"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"noisy": True}, {"categorical": [3]}])
def test_what_would_crash_nomad_is_refused_by_name_before_any_evaluation(lines, cause, options):
    with pytest.raises(ValueError, match=cause):
        madssearch.minimize(pytest.fail, [1] * 4, bounds=[(0, 2)] * 4, nomad=lines, **options)


@pytest.mark.parametrize("line", ["DIRECTION_TYPE ORTHO N+1", "NM_DELTA_E 0"])
def test_an_old_spelling_and_an_unread_value_are_taken(line):
    assert madssearch.minimize(lambda x: x @ x, [1, 1], search="none", max_evals=8, nomad=line).fun < 2
