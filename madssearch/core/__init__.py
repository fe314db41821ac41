"""Utilities that know nothing of optimisation."""
