"""Criteria on a model's predictions, and their solvers. Nothing here knows a concrete model."""
