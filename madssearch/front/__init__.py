"""Several objectives: a driver that runs the one loop on a sequence of single-objective problems."""
