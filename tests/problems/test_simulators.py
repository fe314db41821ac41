import pickle

import numpy as np
import pytest

from madssearch_problems.simulators import simulators


def test_the_suite_runs_the_executables_that_the_folder_holds(script, folder):
    script('echo 0 0 0 1 0 0 0 0 0 0 0 $(cut -d" " -f1 "$1")', name="styrene.exe")
    script('[ "$1" = 1 ] && cut -d" " -f6 "$2" && echo 1 2 3 4 5', name="solar")
    styrene, solar = pickle.loads(pickle.dumps(simulators(folder)))
    assert styrene.unrelaxable == (0, 1, 2, 3) and styrene.fun(styrene.x0)[1][3] == 1
    assert [styrene.fun(styrene.with_seed(seed).x0)[0] for seed in range(4)] == [54, 77.7, 51.8, 54]
    assert solar.fun(solar.x0)[0] == 250 and np.flatnonzero(solar.integrality).tolist() == [5]


def test_a_simulators_1e20_is_a_failure(script, folder):
    script("echo 1e+20 1e+20 1e+20 1e+20", name="simplified-wing")
    (wing,) = simulators(folder)
    f, c = wing.fun(wing.x0)
    assert np.isnan([f, *c]).all() and len(c) == 3


def test_a_folder_without_simulators_names_the_files_wanted(folder):
    with pytest.raises(ValueError, match="aircraft-range, simplified-wing, styrene, solar"):
        simulators(folder)
