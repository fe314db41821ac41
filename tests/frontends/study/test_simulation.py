import pytest


@pytest.mark.parametrize(("more", "value"), [("", 3), ('[outputs]\n"vout" = {}', 7)])
def test_a_line_in_other_capitals_is_named_with_a_remedy(awk_study, run, more, value):
    path = awk_study('print "Vout = 7\\nvout = 3"', 'minimize = "Vout"', more=more)
    result = run(path, "--max-evals", 1)
    assert result.outputs["Vout"] == value and ('write "vout" = {}' in result.err) == (not more)
