"""Evaluations: the archive that holds them, the views and rankings of it, and the journal."""
