"""StudyFile files: a problem with names for a program, in TOML."""
