import pytest

from madssearch.benchmark.accuracy import Accuracy


@pytest.mark.parametrize(
    ("accuracy", "best", "start", "target"),
    [
        (0.1, 100, (150, 0), 105),
        (0.1, 100, (50, 3), 105),
        (0.1, 100, (100, 3), 101),
        (0.1, 0, (0, 3), 0.1),
        (0.1, -100, (None, None), -90),
        ("1%", -200, (5, 0), -198),
        ("1%", 0, (5, 0), 0.01),
    ],
)
def test_the_target_is_defined_for_every_kind_of_start(accuracy, best, start, target):
    assert Accuracy.of(accuracy).target(best, *start) == pytest.approx(target)


@pytest.mark.parametrize("accuracy", [0, 3, "0,1", "nan", "-1%"])
def test_a_meaningless_accuracy_is_refused(accuracy):
    with pytest.raises(ValueError, match="between 0 and 1"):
        Accuracy.of(accuracy)
