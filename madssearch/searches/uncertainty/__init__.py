"""The ensemble and kriging searches."""
