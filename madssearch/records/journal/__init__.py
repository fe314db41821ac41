"""The journal: its text, its file, and resuming from it."""
