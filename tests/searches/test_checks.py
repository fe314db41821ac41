import numpy as np
import pytest

from madssearch import DesignSearch, GlobalLocalSearch, RBFSearch, SparseGridSearch


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (RBFSearch, {"merit": "gutman"}, "did you mean 'gutmann'"),
        (RBFSearch, {"kernel": 3}, "unknown kernel"),
        (RBFSearch, {"min_distance": 0}, "min_distance must be"),
        (GlobalLocalSearch, {"model": "krigin"}, "did you mean 'kriging'"),
        (GlobalLocalSearch, {"points": 2.5}, "points must be a whole number"),
        (SparseGridSearch, {"level": 4}, "max_level must be a whole number from 4"),
        (SparseGridSearch, {"shrink": np.nan}, "shrink must be"),
        (DesignSearch, {"design": "sobel"}, "did you mean 'sobol'"),
    ],
)
def test_a_bad_option_is_named(make, options, message):
    with pytest.raises(ValueError, match=message):
        make(**options)
