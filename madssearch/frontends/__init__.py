"""Ways in: each turns its input into one validated problem for the same loop."""
