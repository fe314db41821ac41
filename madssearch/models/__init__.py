"""Surrogate models: arrays in, arrays out. Nothing here knows MADS."""
