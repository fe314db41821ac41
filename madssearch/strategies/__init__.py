"""What to evaluate next, given a view of the archive. One strategy may run another."""
