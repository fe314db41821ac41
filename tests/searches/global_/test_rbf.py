from madssearch.searches.global_.rbf import Scale


def test_the_scale_doubles_and_halves_within_its_limits():
    scale, values = Scale(7), []
    for success in [True] * 9 + [False] * 7:
        scale.record(success)
        values.append(scale.value)
    assert values == [0.2] * 2 + [0.4] * 3 + [0.8] * 10 + [0.4]
    while not scale.exhausted:
        scale.record(False)
    assert scale.value == 1e-5
