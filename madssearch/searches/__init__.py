"""Search steps: each puts a training set, a model and a subproblem together."""
