from contextlib import closing

import numpy as np

from madssearch.engine.run import Run
from madssearch.engine.settings import Settings
from madssearch.frontends.inputs import make_problem
from madssearch.problem.outputs import Outputs
from madssearch.records.exchange import Evaluation
from madssearch.strategies.categorical.branch import Branch
from madssearch.strategies.categorical.tournament import Categorical


def test_a_branch_holds_its_label_and_finds_the_best_of_the_other_variables():
    problem = make_problem([0, 0], [(0, 9), (0, 2)], integrality=[1, 0], categorical=[1])
    run = Run(problem, Settings(), Categorical)
    with closing(Branch.at(run.view, np.array([0.0, 2]), np.empty(0, dtype=int))) as branch:
        while not branch.ended:
            for request in branch.step():
                for x in request.points:
                    run.record(Evaluation(x, Outputs((x[0] - 3 * x[1]) ** 2), request.source))
    assert set(run.view.history.x[:, 1]) == {2} and run.view.history.x[run.view.best].tolist() == [6, 2]
    assert run.nfev == len(branch.view.history) <= 10
