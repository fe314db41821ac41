from functools import partial

from madssearch.problem.fingerprint import fingerprint


class Margin:
    def __init__(self, least):
        self.least, self.calls = least, 0

    def __call__(self, x):
        self.calls += 1
        return x - self.least


def ways(least):
    settings, log, count = {"least": least}, [], 0

    def logged(x):
        nonlocal count
        count += 1
        log.append(x)
        return x - least

    return [
        logged,
        lambda x: x - settings["least"],
        lambda x, a=least: x - a,
        partial(max, least),
        Margin(least),
    ]


def test_it_changes_with_a_number_inside_a_function_and_not_with_its_calls():
    for first, same, other in zip(ways(1), ways(1), ways(2), strict=True):
        same(5.0)
        assert fingerprint(first) == fingerprint(same) != fingerprint(other)
    assert fingerprint(lambda x: x - 1) != fingerprint(lambda x: x - 2) != fingerprint(lambda x: x + 2)
