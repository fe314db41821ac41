"""The run, which pays for evaluations, and what strategies and searches see of it."""
