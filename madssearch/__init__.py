"""Surrogate search steps for NOMAD's MADS."""
